from fleetbid_cli.main import main

main()
