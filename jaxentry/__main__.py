from jaxentry.cli import main

main()
