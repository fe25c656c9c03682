from raydispatch.cli.main import main

main()
