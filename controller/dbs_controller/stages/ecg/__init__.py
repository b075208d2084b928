"""Removes the ECG by template subtraction."""
