"""Where pixels lie: the registration of bands, and polynomials through control points."""
