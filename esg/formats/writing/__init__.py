"""What an export needs in any layout: its options, its plan, its dates and its values."""
