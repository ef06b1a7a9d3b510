from nashmesh.cli.app import main

main()
