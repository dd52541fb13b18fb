"""`python -m agent` is the `sitepilot` command."""

from agent.cli.main import main

if __name__ == "__main__":
    main()
