"""Users' files as tables: cells, headers, CSV and workbooks. It knows no finance."""
