"""Published models of patients' rhythms: driven by noise, and late to respond."""
