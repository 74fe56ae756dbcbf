from qkdcore._cli import main

main()
