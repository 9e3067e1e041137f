"""The checks behind `piloc doctor`. None of them drives a wheel."""
