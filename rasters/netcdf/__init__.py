"""netCDF as the CF conventions describe it."""
