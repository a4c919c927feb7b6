"""What every layer uses: errors, time, text, units, arrays and the stages' messages."""
