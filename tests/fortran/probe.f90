!> Drives the reader for test_reader.py.
program probe
  use, intrinsic :: ieee_arithmetic, only: ieee_get_halting_mode, ieee_is_nan, ieee_overflow, &
                                           ieee_support_halting
  use, intrinsic :: iso_fortran_env, only: dp => real64, input_unit, output_unit
  use primodal, only: primodal_expansion
  implicit none

  type(primodal_expansion) :: e
  character(1000) :: path, errmsg
  integer :: stat

  if (command_argument_count() == 1) then
    call get_command_argument(1, path)
    call e%load(path, stat)
    if (stat /= 0) stop 1
    call evaluate()
  else
    call load_each()
  end if

contains

  !> Read triangles from k.bin, and write all that the reader gives for them to out.bin.
  subroutine evaluate()
!$  use omp_lib, only: omp_get_num_threads
    real(dp), allocatable :: k(:, :), q(:, :), threaded(:)
    integer :: unit, bytes, i, threads

    open (newunit=unit, file="k.bin", access="stream", action="read")
    inquire (unit=unit, size=bytes)
    allocate (k(bytes / 24, 3), q(size(e%alpha, 1), bytes / 24), threaded(bytes / 24))
    read (unit) k
    close (unit)
    threads = 1
    !$omp parallel do num_threads(4) schedule(static, 1) reduction(max:threads)
    do i = 1, size(threaded)
!$    threads = omp_get_num_threads()
      q(:, i) = e%basis(k(i, 1))
      threaded(i) = e%shape(k(i, 1), k(i, 2), k(i, 3))
    end do
    open (newunit=unit, file="out.bin", access="stream", action="write", status="replace")
    write (unit) real(threads, dp), e%k_min, e%k_max, e%alpha, q, threaded, &
      e%shape(k(:, 1), k(:, 2), k(:, 3))
    close (unit)
    open (newunit=unit, file="error.bin", access="stream", action="write", status="replace")
    write (unit) e%error, e%fnl_error
    close (unit)
    ! This spoils any sum that takes the first coefficient, even with a factor of zero.
    e%alpha(1, 1, 1) = e%shape(-1.0_dp, -1.0_dp, -1.0_dp)
    open (newunit=unit, file="spoilt.bin", access="stream", action="write", status="replace")
    write (unit) e%shape(k(:, 1), k(:, 2), k(:, 3))
    close (unit)
  end subroutine evaluate

  !> Load each path on standard input into one object, and say whether it is left unloaded.
  subroutine load_each()
    logical :: unloaded, traps

    do
      read (input_unit, "(a)", iostat=stat) path
      if (stat /= 0) exit
      errmsg = "untouched"
      call e%load(path, stat, errmsg)
      call ieee_get_halting_mode(ieee_overflow, traps)
      if (ieee_support_halting(ieee_overflow) .and. .not. traps) error stop "The trap is lost."
      unloaded = .not. allocated(e%alpha) .and. size(e%basis(0.1_dp)) == 1 .and. &
                 all(ieee_is_nan([e%k_min, e%k_max, e%basis(0.1_dp), &
                                  e%shape(0.1_dp, 0.1_dp, 0.1_dp)]))
      write (output_unit, "(i0, 1x, l1, 1x, a)") stat, unloaded, trim(errmsg)
    end do
  end subroutine load_each
end program probe
