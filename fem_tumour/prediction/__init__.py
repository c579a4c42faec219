"""The stability analysis, joined to cases, domains and finished runs."""
