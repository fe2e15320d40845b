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

    real(dp) :: local(batch), total(batch), low, high, alone
    integer :: panel, done, left, run, f

    panel = 1
    done = 0
    do while (done < size(x))
      ! Ordered points come in runs that share a panel, and a run vectorises.
      call locate(edges, x(done + 1), panel, alone)
      low = merge(edges(panel), -huge(low), panel > 1)
      high = merge(edges(panel + 1), huge(high), panel < size(series, 3))
      left = min(batch, size(x) - done)
      do run = 1, left - 1
        if (x(done + run + 1) < low .or. x(done + run + 1) >= high) exit
      end do

      if (run < 3) then
        call evaluate_one(series(:, :, panel), alone, values(done + 1, :))
        done = done + 1
      else if (left == batch) then
        ! Any values beyond the run are overwritten later.
        call place_batch(edges(panel), edges(panel + 1), x(done + 1:done + batch), local)
        do f = 1, size(series, 2)
          call sum_batch(size(series, 1), series(:, f, panel), local, &
                         values(done + 1:done + batch, f))
        end do
        done = done + run
      else
        total = x(done + 1)
        total(:run) = x(done + 1:done + run)
        call place_batch(edges(panel), edges(panel + 1), total, local)
        do f = 1, size(series, 2)
          call sum_batch(size(series, 1), series(:, f, panel), local, total)
          values(done + 1:done + run, f) = total(:run)
        end do
        done = done + run
      end if
    end do
  end subroutine evaluate_piecewise

  !> The places of a batch of points in a panel, from -1 to 1.
  pure subroutine place_batch(low, high, x, local)
    real(dp), intent(in) :: low, high
    real(dp), intent(in) :: x(batch)
    real(dp), intent(out) :: local(batch)

    integer :: i

    !$omp simd
    do i = 1, batch
      local(i) = max(-1.0_dp, min(1.0_dp, (x(i) - low) * (2 / (high - low)) - 1))
    end do
  end subroutine place_batch

  !> A Chebyshev series at a batch of places, by Clenshaw's recurrence, two terms at a time.
  pure subroutine sum_batch(terms, series, local, total)
    integer, intent(in) :: terms
    real(dp), intent(in) :: series(0:terms - 1)
    real(dp), intent(in) :: local(batch)
    real(dp), intent(out) :: total(batch)

    real(dp) :: odd(batch), even(batch), last
    integer :: m, i

    last = merge(series(terms - 1), 0.0_dp, mod(terms, 2) == 0)
    !$omp simd
    do i = 1, batch
      odd(i) = last
      even(i) = 0.0_dp
    end do
    do m = (terms - 1) / 2 * 2, 2, -2
      !GCC$ unroll 4
      do i = 1, batch
        even(i) = (series(m) - even(i)) + 2 * local(i) * odd(i)
        odd(i) = (series(m - 1) - odd(i)) + 2 * local(i) * even(i)
      end do
    end do
    !$omp simd
    do i = 1, batch
      total(i) = series(0) + (local(i) * odd(i) - even(i))
    end do
  end subroutine sum_batch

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
