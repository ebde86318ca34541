"""Text files, sheets and Parquet files as panels."""
