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

    real(dp) :: local(batch), chebyshev(batch, size(series, 1)), total(batch)
    integer :: panel(batch), current, offset, filled, i, m, f

    current = 1
    do offset = 0, size(x) - 1, batch
      filled = min(batch, size(x) - offset)
      local = 0.0_dp
      do i = 1, filled
        call locate(edges, x(offset + i), current, local(i))
        panel(i) = current
      end do
      chebyshev(:, 1) = 1.0_dp
      chebyshev(:, 2) = local
      do m = 3, size(series, 1)
        chebyshev(:, m) = 2 * local * chebyshev(:, m - 1) - chebyshev(:, m - 2)
      end do
      if (filled == batch .and. all(panel(:filled) == current)) then
        ! The usual case for ordered points, and the one that vectorises.
        do f = 1, size(series, 2)
          total = 0.0_dp
          do m = size(series, 1), 1, -1
            total = total + series(m, f, current) * chebyshev(:, m)
          end do
          values(offset + 1:offset + batch, f) = total
        end do
      else
        do f = 1, size(series, 2)
          total = 0.0_dp
          do m = size(series, 1), 1, -1
            do i = 1, filled
              total(i) = total(i) + series(m, f, panel(i)) * chebyshev(i, m)
            end do
          end do
          values(offset + 1:offset + filled, f) = total(:filled)
        end do
      end if
    end do
  end subroutine evaluate_piecewise

  !> One function at one point.
  pure function piecewise_value(edges, series, which, x) result(total)
    real(dp), contiguous, intent(in) :: edges(:)         ! (panels + 1), ascending
    real(dp), contiguous, intent(in) :: series(:, :, :)  ! (terms, functions, panels)
    integer, intent(in) :: which                         ! the function
    real(dp), intent(in) :: x
    real(dp) :: total

    real(dp) :: local, next, after_next
    integer :: panel, m

    panel = 1
    call locate(edges, x, panel, local)
    next = 0.0_dp
    after_next = 0.0_dp
    do m = size(series, 1), 2, -1
      total = (series(m, which, panel) - after_next) + 2 * local * next
      after_next = next
      next = total
    end do
    total = (series(1, which, panel) - after_next) + local * next
  end function piecewise_value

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
