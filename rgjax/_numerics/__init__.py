"""Array tools that know no physics."""
