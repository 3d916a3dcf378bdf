from flawscout.cli.main import main

main()
