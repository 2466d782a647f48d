"""Where `interrupts` finds the checkout."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
