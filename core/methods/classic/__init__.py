"""The simple methods that the papers compare against."""
