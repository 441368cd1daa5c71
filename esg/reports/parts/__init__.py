"""What all reports are built from: pages, tables, numbers and charts."""
