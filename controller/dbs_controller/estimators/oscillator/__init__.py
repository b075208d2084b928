"""The linear oscillator of Rosenblum 2020, plain and tuning itself."""
