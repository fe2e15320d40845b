!> Functions of one variable held as a Chebyshev series on each of a row of panels.
module primodal_piecewise
  use primodal_base, only: dp
  implicit none
  private
  public :: evaluate_piecewise, piecewise_value

  integer, parameter :: batch = 16

contains

  !> Several functions at many points. Points outside the panels take the value at the nearer end.
  pure subroutine evaluate_piecewise(edges, series, x, values)
    real(dp), contiguous, intent(in) :: edges(:)         ! (panels + 1), ascending
    real(dp), contiguous, intent(in) :: series(:, :, :)  ! (terms >= 2, functions, panels)
    real(dp), contiguous, intent(in) :: x(:)             ! (points)
    real(dp), contiguous, intent(out) :: values(:, :)    ! (points, functions)

    real(dp) :: local(batch), chebyshev(batch, size(series, 1)), total(batch), low, high, alone
    integer :: panel, done, run, i, m, f

    panel = 1
    done = 0
    do while (done < size(x))
      ! Ordered points come in runs that share a panel, and a run vectorises.
      call locate(edges, x(done + 1), panel, alone)
      low = edges(panel)
      high = edges(panel + 1)
      run = 1
      do while (run < batch .and. done + run < size(x))
        if (x(done + run + 1) < low .and. panel > 1) exit
        if (x(done + run + 1) >= high .and. panel < size(series, 3)) exit
        run = run + 1
      end do

      if (run < 3) then
        call evaluate_one(series(:, :, panel), alone, values(done + 1, :))
        done = done + 1
        cycle
      end if
      !$omp simd
      do i = 1, batch
        local(i) = 2 * (x(done + min(i, run)) - low) / (high - low) - 1
        local(i) = max(-1.0_dp, min(1.0_dp, local(i)))
        chebyshev(i, 1) = 1.0_dp
        chebyshev(i, 2) = local(i)
      end do
      do m = 3, size(series, 1)
        chebyshev(:, m) = 2 * local * chebyshev(:, m - 1) - chebyshev(:, m - 2)
      end do
      do f = 1, size(series, 2)
        total = 0.0_dp
        do m = size(series, 1), 1, -1
          !$omp simd
          do i = 1, batch
            total(i) = total(i) + series(m, f, panel) * chebyshev(i, m)
          end do
        end do
        if (done + batch <= size(x)) then
          values(done + 1:done + batch, f) = total  ! any beyond the run are overwritten later
        else
          values(done + 1:done + run, f) = total(:run)
        end if
      end do
      done = done + run
    end do
  end subroutine evaluate_piecewise

  !> One function at one point.
  pure function piecewise_value(edges, series, which, x) result(total)
    real(dp), contiguous, intent(in) :: edges(:)         ! (panels + 1), ascending
    real(dp), contiguous, intent(in) :: series(:, :, :)  ! (terms, functions, panels)
    integer, intent(in) :: which                         ! the function
    real(dp), intent(in) :: x
    real(dp) :: total

    real(dp) :: local, found(1)
    integer :: panel

    panel = 1
    call locate(edges, x, panel, local)
    call evaluate_one(series(:, which:which, panel), local, found)
    total = found(1)
  end function piecewise_value

  pure subroutine evaluate_one(series, local, values)
    real(dp), contiguous, intent(in) :: series(:, :)  ! (terms, functions) on one panel
    real(dp), intent(in) :: local
    real(dp), intent(out) :: values(:)

    real(dp) :: chebyshev(size(series, 1)), total
    integer :: m, f

    chebyshev(1:2) = [1.0_dp, local]
    do m = 3, size(series, 1)
      chebyshev(m) = 2 * local * chebyshev(m - 1) - chebyshev(m - 2)
    end do
    do f = 1, size(series, 2)
      total = 0.0_dp
      !$omp simd reduction(+:total)
      do m = 2, size(series, 1)
        total = total + series(m, f) * chebyshev(m)
      end do
      values(f) = series(1, f) + total
    end do
  end subroutine evaluate_one

  !> The panel that holds x, and x's place in it from -1 to 1.
  pure subroutine locate(edges, x, panel, local)
    real(dp), contiguous, intent(in) :: edges(:)
    real(dp), intent(in) :: x
    integer, intent(inout) :: panel  ! on entry, a guess
    real(dp), intent(out) :: local

    integer :: above, middle

    if (x < edges(panel) .or. x >= edges(panel + 1)) then
      panel = 1
      above = size(edges)
      do while (above - panel > 1)
        middle = (panel + above) / 2
        if (x < edges(middle)) then
          above = middle
        else
          panel = middle
        end if
      end do
    end if
    local = 2 * (x - edges(panel)) / (edges(panel + 1) - edges(panel)) - 1
    local = max(-1.0_dp, min(1.0_dp, local))
  end subroutine locate
end module primodal_piecewise
