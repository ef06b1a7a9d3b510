from nashmesh_topology.process import main

main()
