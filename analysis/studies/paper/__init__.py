"""The experiments of Servetnyk and Fung (2022), redone with the public API. See docs/paper.md."""
