"""The docs site. `make docs` builds it from the README, docs/ and the source."""
