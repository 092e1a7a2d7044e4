! The Fortran 2018 interface of adomsolve-mpi, over adomsolve.h, which says what each call does. Indices and axes count from 1.
! Without `stat`, a failure prints its message and stops the program.
module adomsolve
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit
  implicit none
  private
  public :: adomsolve_last_error

  integer, parameter, public :: adomsolve_ok = 0, adomsolve_failure = 1, adomsolve_bad_input = 2, adomsolve_not_converged = 3
  integer, parameter, public :: adomsolve_at_u = 0, adomsolve_at_cells = 1, adomsolve_at_nodes = 2, adomsolve_at_result = 3

  ! A copy refers to the same solver, and only one of the two may be destroyed.
  type, public :: adomsolve_solver
    private
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: create, create_from_file, local, coordinates, set_field, set_parameter, solve, advance, solve_into
    procedure :: u => read_u, field => read_field, number, summary, warnings, save => save_result, destroy
  end type

  interface
    integer(c_int) function c_create(comm, config, is_file, threads, solver) bind(c, name="adomsolve_create_for_fortran")
      import
      integer(c_int), optional, intent(in) :: comm
      character(kind=c_char), intent(in) :: config(*)
      integer(c_int), value :: is_file, threads
      type(c_ptr), intent(out) :: solver
    end function
    integer(c_int) function c_local(solver, points, start, count) bind(c, name="adomsolve_local")
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: points
      integer(c_size_t), intent(inout) :: start(3), count(3)
    end function
    integer(c_int) function c_coordinates(solver, points, axis, values, length) bind(c, name="adomsolve_coordinates")
      import
      type(c_ptr), value :: solver, values
      integer(c_int), value :: points, axis
      integer(c_size_t), value :: length
    end function
    integer(c_int) function c_set_field(solver, name, values, length) bind(c, name="adomsolve_set_field")
      import
      type(c_ptr), value :: solver, values
      character(kind=c_char), intent(in) :: name(*)
      integer(c_size_t), value :: length
    end function
    integer(c_int) function c_set_parameter(solver, name, number) bind(c, name="adomsolve_set_parameter")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), value :: number
    end function
    integer(c_int) function c_solve(solver) bind(c, name="adomsolve_solve")
      import
      type(c_ptr), value :: solver
    end function
    integer(c_int) function c_advance(solver, time) bind(c, name="adomsolve_advance")
      import
      type(c_ptr), value :: solver
      real(c_double), value :: time
    end function
    integer(c_int) function c_solve_into(solver, u, length) bind(c, name="adomsolve_solve_into")
      import
      type(c_ptr), value :: solver, u
      integer(c_size_t), value :: length
    end function
    integer(c_int) function c_u(solver, u, length) bind(c, name="adomsolve_u")
      import
      type(c_ptr), value :: solver, u
      integer(c_size_t), value :: length
    end function
    integer(c_int) function c_field(solver, name, values, length) bind(c, name="adomsolve_field")
      import
      type(c_ptr), value :: solver, values
      character(kind=c_char), intent(in) :: name(*)
      integer(c_size_t), value :: length
    end function
    integer(c_int) function c_number(solver, path, number) bind(c, name="adomsolve_number")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
      real(c_double), intent(out) :: number
    end function
    integer(c_int) function c_save(solver, folder) bind(c, name="adomsolve_save")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: folder(*)
    end function
    type(c_ptr) function c_summary(solver) bind(c, name="adomsolve_summary")
      import
      type(c_ptr), value :: solver
    end function
    type(c_ptr) function c_warnings(solver) bind(c, name="adomsolve_warnings")
      import
      type(c_ptr), value :: solver
    end function
    type(c_ptr) function c_last_error() bind(c, name="adomsolve_last_error")
      import
    end function
    subroutine c_destroy(solver) bind(c, name="adomsolve_destroy")
      import
      type(c_ptr), value :: solver
    end subroutine
    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  ! Without `comm` this process solves alone. With mpi_f08, pass comm%mpi_val.
  subroutine create(self, config, comm, threads, stat)
    class(adomsolve_solver), intent(inout) :: self
    character(*), intent(in) :: config
    integer, optional, intent(in) :: comm, threads
    integer, optional, intent(out) :: stat
    call report(created(self, config, 0_c_int, comm, threads), stat)
  end subroutine

  subroutine create_from_file(self, path, comm, threads, stat)
    class(adomsolve_solver), intent(inout) :: self
    character(*), intent(in) :: path
    integer, optional, intent(in) :: comm, threads
    integer, optional, intent(out) :: stat
    call report(created(self, path, 1_c_int, comm, threads), stat)
  end subroutine

  integer(c_int) function created(self, config, is_file, comm, threads)
    class(adomsolve_solver), intent(inout) :: self
    character(*), intent(in) :: config
    integer(c_int), intent(in) :: is_file
    integer, optional, intent(in) :: comm, threads
    ! Unallocated, it counts as absent.
    integer(c_int), allocatable :: c_comm
    integer(c_int) :: c_threads
    if (present(comm)) c_comm = int(comm, c_int)
    c_threads = 0
    if (present(threads)) c_threads = int(threads, c_int)
    call self%destroy()
    created = c_create(c_comm, c_string(config), is_file, c_threads, self%handle)
  end function

  ! This rank's part of an array is whole(first(1):last(1), first(2):last(2), first(3):last(3)).
  subroutine local(self, points, first, last, stat)
    class(adomsolve_solver), intent(in) :: self
    integer, intent(in) :: points
    integer, intent(out) :: first(3), last(3)
    integer, optional, intent(out) :: stat
    integer(c_size_t) :: start(3), count(3)
    start = 0
    count = 0
    call report(c_local(self%handle, int(points, c_int), start, count), stat)
    first = int(start) + 1
    last = int(start + count)
  end subroutine

  subroutine coordinates(self, points, axis, values, stat)
    class(adomsolve_solver), intent(in) :: self
    integer, intent(in) :: points, axis
    real(c_double), contiguous, target, intent(out) :: values(:)
    integer, optional, intent(out) :: stat
    call report(c_coordinates(self%handle, int(points, c_int), int(axis - 1, c_int), address(values), length(values)), stat)
  end subroutine

  subroutine set_field(self, name, values, stat)
    class(adomsolve_solver), intent(inout) :: self
    character(*), intent(in) :: name
    real(c_double), contiguous, target, intent(in) :: values(..)
    integer, optional, intent(out) :: stat
    call report(c_set_field(self%handle, c_string(name), address(values), length(values)), stat)
  end subroutine

  subroutine set_parameter(self, name, value, stat)
    class(adomsolve_solver), intent(inout) :: self
    character(*), intent(in) :: name
    real(c_double), intent(in) :: value
    integer, optional, intent(out) :: stat
    call report(c_set_parameter(self%handle, c_string(name), value), stat)
  end subroutine

  subroutine solve(self, stat)
    class(adomsolve_solver), intent(inout) :: self
    integer, optional, intent(out) :: stat
    call report(c_solve(self%handle), stat)
  end subroutine

  subroutine advance(self, time, stat)
    class(adomsolve_solver), intent(inout) :: self
    real(c_double), intent(in) :: time
    integer, optional, intent(out) :: stat
    call report(c_advance(self%handle, time), stat)
  end subroutine

  subroutine solve_into(self, u, stat)
    class(adomsolve_solver), intent(inout) :: self
    real(c_double), contiguous, target, intent(inout) :: u(..)
    integer, optional, intent(out) :: stat
    call report(c_solve_into(self%handle, address(u), length(u)), stat)
  end subroutine

  subroutine read_u(self, u, stat)
    class(adomsolve_solver), intent(in) :: self
    real(c_double), contiguous, target, intent(inout) :: u(..)
    integer, optional, intent(out) :: stat
    call report(c_u(self%handle, address(u), length(u)), stat)
  end subroutine

  subroutine read_field(self, name, values, stat)
    class(adomsolve_solver), intent(in) :: self
    character(*), intent(in) :: name
    real(c_double), contiguous, target, intent(inout) :: values(..)
    integer, optional, intent(out) :: stat
    call report(c_field(self%handle, c_string(name), address(values), length(values)), stat)
  end subroutine

  real(c_double) function number(self, path, stat)
    class(adomsolve_solver), intent(in) :: self
    character(*), intent(in) :: path
    integer, optional, intent(out) :: stat
    call report(c_number(self%handle, c_string(path), number), stat)
  end function

  subroutine save_result(self, folder, stat)
    class(adomsolve_solver), intent(inout) :: self
    character(*), intent(in) :: folder
    integer, optional, intent(out) :: stat
    call report(c_save(self%handle, c_string(folder)), stat)
  end subroutine

  function summary(self)
    class(adomsolve_solver), intent(in) :: self
    character(:), allocatable :: summary
    summary = text_at(c_summary(self%handle))
  end function

  function warnings(self)
    class(adomsolve_solver), intent(in) :: self
    character(:), allocatable :: warnings
    warnings = text_at(c_warnings(self%handle))
  end function

  function adomsolve_last_error()
    character(:), allocatable :: adomsolve_last_error
    adomsolve_last_error = text_at(c_last_error())
  end function

  subroutine destroy(self)
    class(adomsolve_solver), intent(inout) :: self
    call c_destroy(self%handle)
    self%handle = c_null_ptr
  end subroutine

  subroutine report(status, stat)
    integer(c_int), intent(in) :: status
    integer, optional, intent(out) :: stat
    if (present(stat)) then
      stat = status
    else if (status /= adomsolve_ok) then
      write (error_unit, '(2a)') 'error: ', adomsolve_last_error()
      stop status, quiet=.true.
    end if
  end subroutine

  function c_string(text)
    character(*), intent(in) :: text
    character(kind=c_char, len=len_trim(text) + 1) :: c_string
    c_string = trim(text) // c_null_char
  end function

  type(c_ptr) function address(values)
    real(c_double), contiguous, target, intent(in) :: values(..)
    address = c_null_ptr
    if (size(values, kind=c_size_t) > 0) address = c_loc(values)
  end function

  integer(c_size_t) function length(values)
    real(c_double), intent(in) :: values(..)
    length = size(values, kind=c_size_t)
  end function

  function text_at(pointer) result(text)
    type(c_ptr), intent(in) :: pointer
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    text = ''
    if (.not. c_associated(pointer)) return
    call c_f_pointer(pointer, letters, [strlen(pointer)])
    text = transfer(letters, repeat(' ', size(letters)))
  end function

end module
