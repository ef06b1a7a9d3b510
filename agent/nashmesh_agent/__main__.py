from nashmesh_agent.process import main

main()
