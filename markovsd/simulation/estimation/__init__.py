"""Share runs out among workers, and turn their scores into estimates with intervals."""
