from nashmesh_coordinator.process import main

main()
