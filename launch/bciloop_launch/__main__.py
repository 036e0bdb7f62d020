from bciloop_launch.cli import main

main()
