"""What the operator's console and the resident's page share. They load nothing from the internet."""
