from picodec.cli import main

main()
