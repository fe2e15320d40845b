!> A symmetric tensor over piecewise Chebyshev series, at many scattered triples.
!>
!> Three panels make a cell, in which the sum of products is a small Chebyshev tensor. The triples
!> are sorted by cell, so each contraction of the large tensor serves all that share its panels.
module primodal_scattered
  use, intrinsic :: iso_fortran_env, only: int16
  use primodal_base, only: dp, status_bad_argument, status_ok, status_out_of_memory
  use primodal_quadrature, only: apply_weights
  implicit none
  private
  public :: scattered_sums

  integer, parameter :: terms = 16  ! of each series
  integer, parameter :: plane = terms**2

contains

  subroutine scattered_sums(edges, series, tensor, k1, k2, k3, threads, sums, status)
    real(dp), contiguous, intent(in) :: edges(:)
    real(dp), contiguous, intent(in) :: series(:, :, :)  ! (terms, functions, panels)
    real(dp), contiguous, intent(in) :: tensor(:, :)     ! (functions, functions^2)
    real(dp), contiguous, intent(in) :: k1(:), k2(:), k3(:)
    integer, intent(in) :: threads
    real(dp), contiguous, intent(out) :: sums(:)
    integer, intent(out) :: status

    integer(int16), allocatable :: panel(:, :)
    integer, allocatable :: order(:), spare(:)
    integer :: starts(size(edges)), i, side, failure

    status = status_bad_argument
    if (size(series, 1) /= terms .or. size(edges) > huge(panel)) return
    status = status_out_of_memory
    allocate (panel(3, size(sums)), stat=failure)
    if (failure /= 0) return
    allocate (order(size(sums)), stat=failure)
    if (failure /= 0) return
    allocate (spare(size(sums)), stat=failure)
    if (failure /= 0) return
    status = status_ok
    do i = 1, size(sums)
      panel(:, i) = int(panels_of(edges, descending(k1(i), k2(i), k3(i))), int16)
      order(i) = i
    end do
    do side = 3, 1, -1
      spare(:) = order
      call sort_by(panel(side, :), spare, order, starts)
    end do

    !$omp parallel do num_threads(threads) schedule(dynamic)
    do i = 1, size(series, 3)
      if (starts(i + 1) == starts(i)) cycle
      call sum_slab(edges, series, size(series, 2), tensor, k1, k2, k3, panel, &
                    order(starts(i):starts(i + 1) - 1), sums)
    end do
    !$omp end parallel do
  end subroutine scattered_sums

  pure function descending(a, b, c)
    real(dp), intent(in) :: a, b, c
    real(dp) :: descending(3)

    descending = [max(a, b, c), max(min(a, b), min(max(a, b), c)), min(a, b, c)]
  end function descending

  !> Three bisections side by side, with no branch to mispredict.
  pure function panels_of(edges, x) result(panel)
    real(dp), contiguous, intent(in) :: edges(:)
    real(dp), intent(in) :: x(3)
    integer :: panel(3)

    integer :: left, half, side

    panel = 1
    left = size(edges) - 1
    do while (left > 1)
      half = left / 2
      do side = 1, 3
        panel(side) = panel(side) + half * merge(1, 0, edges(panel(side) + half) <= x(side))
      end do
      left = left - half
    end do
  end function panels_of

  !> A stable counting sort. The entries with key p begin at starts(p).
  pure subroutine sort_by(key, given, sorted, starts)
    integer(int16), intent(in) :: key(:)
    integer, intent(in) :: given(:)
    integer, intent(out) :: sorted(:), starts(:)

    integer :: i, p

    starts = 0
    do i = 1, size(key)
      starts(key(i)) = starts(key(i)) + 1
    end do
    starts(1) = starts(1) + 1
    do p = 2, size(starts)
      starts(p) = starts(p) + starts(p - 1)
    end do
    do i = size(given), 1, -1
      p = key(given(i))
      starts(p) = starts(p) - 1
      sorted(starts(p)) = given(i)
    end do
  end subroutine sort_by

  !> The sums for sorted triples that share their first panel.
  subroutine sum_slab(edges, series, n, tensor, k1, k2, k3, panel, members, sums)
    real(dp), contiguous, intent(in) :: edges(:), series(:, :, :), tensor(:, :)
    integer, intent(in) :: n
    real(dp), contiguous, intent(in) :: k1(:), k2(:), k3(:)
    integer(int16), contiguous, intent(in) :: panel(:, :)
    integer, contiguous, intent(in) :: members(:)
    real(dp), contiguous, intent(inout) :: sums(:)

    real(dp), allocatable, target :: slab(:), column(:)
    real(dp), allocatable :: by_function(:, :), cell(:, :)
    real(dp), contiguous, pointer :: given(:, :), found(:, :)
    real(dp) :: bounds(3, 2)
    integer :: first, last, second, third

    allocate (slab(n * n * terms), column(n * plane), by_function(plane, n), cell(plane, terms))
    found(1:n * n, 1:terms) => slab
    call apply_weights(series(:, :, panel(1, members(1))), tensor, 1, found)
    second = 0
    last = 0
    do while (last < size(members))
      first = last + 1
      if (panel(2, members(first)) /= second) then
        second = panel(2, members(first))
        given(1:n, 1:n * terms) => slab
        found(1:n * terms, 1:terms) => column
        call apply_weights(series(:, :, second), given, 1, found)
        given(1:n, 1:plane) => column
        by_function(:, :) = transpose(given)
      end if
      third = panel(3, members(first))
      last = first
      do while (last < size(members))
        if (panel(2, members(last + 1)) /= second .or. panel(3, members(last + 1)) /= third) exit
        last = last + 1
      end do
      bounds(:, 1) = edges(panel(:, members(first)))
      bounds(:, 2) = edges(panel(:, members(first)) + 1)
      ! The cell's own tensor costs as much as `terms` triples do without it.
      if (last - first >= terms) then
        call apply_weights(series(:, :, third), given, 1, cell)
        call sum_cell(cell, bounds, k1, k2, k3, members(first:last), sums)
      else
        call sum_cell(by_function, bounds, k1, k2, k3, members(first:last), sums, &
                      series(:, :, third))
      end if
    end do
  end subroutine sum_slab

  !> There is a plane for each Chebyshev term of the least k, or, given `series`, for each function.
  pure subroutine sum_cell(planes, bounds, k1, k2, k3, members, sums, series)
    real(dp), contiguous, intent(in) :: planes(:, :), k1(:), k2(:), k3(:)
    real(dp), intent(in) :: bounds(3, 2)
    integer, contiguous, intent(in) :: members(:)
    real(dp), contiguous, intent(inout) :: sums(:)
    real(dp), contiguous, optional, intent(in) :: series(:, :)

    integer, parameter :: batch = 8
    real(dp) :: chebyshev(batch, 3, terms), square(terms, terms), line(terms)
    real(dp) :: functions(size(planes, 2))
    integer :: done, used, i, m

    chebyshev(:, :, 1) = 1.0_dp
    chebyshev(:, :, 2) = 0.0_dp
    do done = 0, size(members) - 1, batch
      used = min(batch, size(members) - done)
      do i = 1, used
        m = members(done + i)
        chebyshev(i, :, 2) = 2 * (descending(k1(m), k2(m), k3(m)) - bounds(:, 1)) &
                             / (bounds(:, 2) - bounds(:, 1)) - 1
      end do
      do m = 3, terms
        chebyshev(:, :, m) = 2 * chebyshev(:, :, 2) * chebyshev(:, :, m - 1) &
                             - chebyshev(:, :, m - 2)
      end do
      do i = 1, used
        line = chebyshev(i, 3, :)
        if (present(series)) then
          do m = 1, size(functions)
            functions(m) = dot_product(line, series(:, m))
          end do
          call combine(size(functions), planes, functions, square)
        else
          call combine(terms, planes, line, square)
        end if
        line = 0.0_dp
        do m = 1, terms
          line = line + square(:, m) * chebyshev(i, 2, m)
        end do
        sums(members(done + i)) = dot_product(line, chebyshev(i, 1, :))
      end do
    end do
  end subroutine sum_cell

  !> A weighted sum of planes, in strips that stay in vector registers.
  pure subroutine combine(depth, planes, weights, total)
    integer, intent(in) :: depth
    real(dp), intent(in) :: planes(terms, terms, depth), weights(:)
    real(dp), intent(out) :: total(terms, terms)

    real(dp) :: one(terms), two(terms)
    integer :: strip, m, i

    do strip = 1, terms, 2
      one = 0.0_dp
      two = 0.0_dp
      do m = 1, depth
        !$omp simd
        do i = 1, terms
          one(i) = one(i) + planes(i, strip, m) * weights(m)
          two(i) = two(i) + planes(i, strip + 1, m) * weights(m)
        end do
      end do
      total(:, strip) = one
      total(:, strip + 1) = two
    end do
  end subroutine combine
end module primodal_scattered
