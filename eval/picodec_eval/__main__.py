from picodec_eval.cli import main

main()
