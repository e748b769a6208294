"""The calculations that the routes use. Nothing here chooses a route."""
