! Run by test_c_and_fortran.py without a launcher: what the example leaves out. It ends by a failure without `stat`.
program calls
  use adomsolve
  implicit none
  type(adomsolve_solver) :: solver
  double precision :: k(0:21, 0:13), u(0:21, 0:13), x(20)
  character(20) :: name = 'k'
  integer :: stat, first(3), last(3), i

  call solver%create("grid.cells = [19]" // new_line('a') // "equation.exact = '3*x'" // new_line('a') &
                     // "output.fields = ['flux']")
  call solver%solve()
  call solver%local(adomsolve_at_result, first, last)
  call solver%field('flux_x', x)
  if (last(1) /= 20 .or. any(abs(x + 3) > 1d-9)) error stop 'field'
  call solver%destroy()

  call solver%create("grid.cells = [4]" // new_line('a') // "equation.exact = 'x*t'" // new_line('a') // "time.end = 3")
  call solver%advance(2d0)
  if (abs(solver%number('u.mean') - 1) > 1d-6) error stop 'advance'
  call solver%destroy()

  call solver%solve(stat)
  if (stat /= adomsolve_bad_input) error stop 'a solver that does not exist'
  call solver%create_from_file('flow.toml', threads=1)
  call solver%local(adomsolve_at_u, first, last)
  if (any(first /= 1) .or. any(last /= [20, 12, 1])) error stop 'local'
  call solver%coordinates(adomsolve_at_cells, 1, x)
  if (abs(x(2) - 37.5d0) > 1d-12) error stop 'coordinates'

  ! Sections of arrays with halos are not contiguous.
  k = -1
  u = -1
  k(1:20, 1:12) = reshape([(dble(i), i=1, 240)], [20, 12])
  call solver%set_field(name, k, stat)
  if (stat /= adomsolve_bad_input .or. index(adomsolve_last_error(), '308 values') == 0) error stop 'a wrong length'
  call solver%set_field(name, k(1:20, 1:12))
  call solver%solve_into(u(1:20, 1:12))
  call solver%solve()
  call solver%u(k(1:20, 1:12))
  if (any(abs(u - k) > 0) .or. abs(maxval(u) - solver%number('u.max')) > 0 .or. count(u > 0) /= 240) error stop 'u'
  if (index(solver%summary(), '"converged"') == 0 .or. index(solver%warnings(), 'ignored') == 0) error stop 'texts'
  call solver%save('run')
  call solver%set_parameter('haed', 1d0)
end program
