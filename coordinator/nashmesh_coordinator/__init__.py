"""The coordinator: it logs what agents send it, and sends them nothing."""
