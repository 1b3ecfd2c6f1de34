from waves import scheme, soliton

problem = soliton()
solution = problem.solve(scheme)
print(scheme)
print(f"error {problem.error(solution):.1e}, energy drift {solution.drift['energy']:.1e}")
