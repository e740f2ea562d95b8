"""The hedge kind: daily temperatures and a book of weather cover, to prices and hedges."""
