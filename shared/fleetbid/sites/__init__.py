"""Sites: their tariffs, their load, the market premium, and the control of a battery behind the meter."""
