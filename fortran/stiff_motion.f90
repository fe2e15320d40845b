!> The motion of n fields by implicit collocation, for paths along the floor of a steep valley.
!>
!> The state is (phi, u, angles) with u = dphi/dt, and there is no frame, which could spin as fast
!> as the heavy field oscillates. With the notation of fields_motion.f90,
!>
!>   phi' = u / H,   G u' = -3 G u - (grad(V) + C u) / H.
!>
!> A panel's polynomial starts at the first point, and must obey these at all the others. That is
!> solved by Newton's method. It tracks the floor with panels of any width, and shrinks an
!> oscillation by about the radians that a panel spans (Hairer & Wanner, Solving Ordinary
!> Differential Equations II, IV.3). An oscillation that is large enough to show in the last terms
!> makes the panels narrow, so it is followed until `settle` is asked to remove it.
module primodal_stiff_motion
  use primodal_base, only: dp
  use primodal_fields_motion, only: fields_motion
  use primodal_formula_machine, only: run_program
  use primodal_implicit, only: differentiation, solve
  use primodal_motion, only: bad_metric, gauges, last_terms, lobatto_place, negative_energy, &
    not_finite, panel, panel_points, still_going
  implicit none
  private
  public :: collocate_stiff, guess, remember, settle

  integer, parameter :: points = panel_points - 1  ! after the first, which is given
  integer, parameter :: most_corrections = 12, most_returns = 40
  real(dp), parameter :: tolerance = 1.0e-11_dp  ! of the speed, for the velocity's last terms
  ! A heavy field's velocity is the slope of its place, which magnifies that one's rounding.
  real(dp), parameter :: slope_rounding = 300 * epsilon(1.0_dp)
  real(dp), parameter :: rough_change = 1.0e-4_dp  ! a correction that ends a rough panel's search
  real(dp), parameter :: nudge = 1.0e-8_dp  ! of each quantity's size, for the Jacobian
  real(dp), parameter :: straight = 0.02_dp  ! radians in a panel, up to which a quartic is a guess

  type, extends(fields_motion), public :: stiff_motion
    real(dp) :: kinetic
    real(dp), allocatable :: behind(:, :)  ! the last panel's states
    real(dp) :: behind_width
    integer :: stride  ! between the points of that panel from which a guess is made
  contains
    procedure :: slope_at, inspect
    procedure, nopass :: error
  end type stiff_motion

contains

  pure subroutine slope_at(self, state, slope)
    class(stiff_motion), intent(inout) :: self
    real(dp), contiguous, intent(in) :: state(:)
    real(dp), contiguous, intent(out) :: slope(:)

    real(dp) :: system(self%fields, self%fields + 1), hubble
    integer :: n, i

    n = self%fields
    call run_program(self%formulas, state, self%values)
    associate (u => state(n + 1:2 * n), force => system(:, n + 1))
      force = self%values(3:2 + n)
      self%kinetic = sum(u**2) / 2
      if (self%curved) then
        self%kinetic = 0.0_dp
        do i = 1, n
          system(:, i) = self%values(3 + i * n:2 + (i + 1) * n)
          self%kinetic = self%kinetic + u(i) * dot_product(system(:, i), u) / 2
          self%unit(i) = sqrt(system(i, i))
          force(i) = force(i) + dot_product(self%values(3 + (n + i) * n:2 + (n + i + 1) * n), u)
        end do
        call solve(n, system)
      end if
      self%energy = self%kinetic + self%values(1)
      hubble = sqrt(self%energy / 3)
      slope(:n) = u / hubble
      slope(n + 1:2 * n) = -3 * u - force / hubble
    end associate
    slope(2 * n + 1:) = self%values(size(self%values) - self%angles + 1:) / hubble
  end subroutine slope_at

  pure subroutine inspect(self, state, slope, gauge, fault)
    class(stiff_motion), intent(inout) :: self
    real(dp), contiguous, intent(in) :: state(:)
    real(dp), contiguous, intent(out) :: slope(:)
    type(gauges), intent(out) :: gauge
    integer, intent(out) :: fault

    call self%slope_at(state, slope)
    gauge = gauges(self%energy, 3 * self%kinetic / self%energy, 1.0_dp, &
                   self%values(2) / sqrt(self%energy / 3))
    fault = still_going
    if (.not. all(abs(slope) <= huge(1.0_dp))) fault = not_finite
    if (self%energy <= 0) fault = negative_energy
    if (self%kinetic < 0 .or. .not. all(self%unit > 0)) fault = bad_metric
  end subroutine inspect

  !> `collocate_stiff` has measured it, as that needs the metric.
  pure function error(trial)
    type(panel), intent(in) :: trial
    real(dp) :: error

    error = trial%excess / trial%width
  end function error

  !> Fills a panel, whose width may be negative, from its first point and a guess at the others.
  pure subroutine collocate_stiff(model, trial, fault)
    type(stiff_motion), intent(inout) :: model
    type(panel), intent(inout) :: trial
    integer, intent(out) :: fault

    real(dp) :: system(size(trial%state, 1) * points, size(trial%state, 1) * points + 1)
    real(dp) :: d(points, 0:points), move(size(trial%state, 1), points), terms(4)
    real(dp), dimension(size(trial%state, 1)) :: scale, ahead, behind, earlier, later
    real(dp) :: speed, reach, allowed, change, step
    integer :: n, m, round, i, j, c

    n = model%fields
    m = size(trial%state, 1)
    d = differentiation(lobatto_place) / trial%width
    call model%inspect(trial%state(:, 1), trial%slope(:, 1), trial%gauge(1), fault)
    if (fault /= still_going) return
    ! Each quantity is measured by what the path's own speed amounts to in it.
    speed = max(sqrt(2 * model%kinetic), tiny(1.0_dp)**0.25_dp)
    reach = speed * abs(trial%width) / sqrt(model%energy / 3)
    scale = 1.0_dp
    scale(:2 * n) = [reach / model%unit, speed / model%unit]
    allowed = tolerance + slope_rounding * maxval(abs(trial%state(:n, 1)) / scale(:n))
    move = trial%state(:, 2:) - spread(trial%state(:, 1), 2, points)

    change = huge(1.0_dp)
    do round = 0, most_corrections
      do i = 1, points
        trial%state(:, i + 1) = trial%state(:, 1) + move(:, i)
        call model%inspect(trial%state(:, i + 1), trial%slope(:, i + 1), trial%gauge(i + 1), fault)
        if (fault /= still_going) return
      end do
      if (change < merge(rough_change, allowed, trial%rough)) exit
      fault = not_finite
      if (round == most_corrections) return

      system = 0.0_dp
      do i = 1, points
        associate (rows => system((i - 1) * m + 1:i * m, :))
          rows(:, m * points + 1) = (trial%slope(:, i + 1) - matmul(move, d(i, 1:))) / scale
          do c = 1, m
            ! A difference on one side would give a bent valley's floor some of the wall's mass.
            ahead = trial%state(:, i + 1)
            behind = ahead
            step = nudge * max(abs(ahead(c)), merge(nudge, 1.0_dp, c <= n) * scale(c))
            ahead(c) = ahead(c) + step
            call model%slope_at(ahead, later)
            earlier = trial%slope(:, i + 1)
            if (c <= n) then
              behind(c) = behind(c) - step
              call model%slope_at(behind, earlier)
            end if
            rows(:, (i - 1) * m + c) = (earlier - later) / scale &
              * (scale(c) / (ahead(c) - behind(c)))
            do j = 1, points
              rows(c, (j - 1) * m + c) = rows(c, (j - 1) * m + c) + d(i, j)
            end do
          end do
        end associate
      end do
      call solve(m * points, system)
      change = maxval(abs(system(:, m * points + 1)))
      move = move + reshape(system(:, m * points + 1), [m, points]) * spread(scale, 2, points)
    end do

    trial%excess = 0.0_dp
    do c = n + 1, 2 * n
      terms = last_terms(trial%state(c, :))
      trial%excess = trial%excess + sum(terms(3:)) / (scale(c) * allowed)
    end do
  end subroutine collocate_stiff

  !> Keeps a panel, as a straight guess would run up the wall of a valley that bends. Where it bends
  !> little, a few of the points will do, and they magnify rounding far less.
  pure subroutine remember(model, kept)
    type(stiff_motion), intent(inout) :: model
    type(panel), intent(in) :: kept

    real(dp), dimension(model%fields) :: first, last

    first = kept%state(model%fields + 1:2 * model%fields, 1) * model%unit
    last = kept%state(model%fields + 1:2 * model%fields, panel_points) * model%unit
    model%stride = 1
    if (dot_product(first, last) >= cos(straight) * norm2(first) * norm2(last)) then
      model%stride = points / 4
    end if
    model%behind = kept%state
    model%behind_width = kept%width
  end subroutine remember

  !> A first guess at a panel's other points, along a line or the last panel's polynomial.
  pure subroutine guess(model, trial)
    type(stiff_motion), intent(in) :: model
    type(panel), intent(inout) :: trial

    real(dp) :: x, factors(panel_points)
    integer :: n, i, j

    n = model%fields
    do i = 2, panel_points
      associate (state => trial%state(:, i), first => trial%state(:, 1), places => lobatto_place)
        state = first
        if (allocated(model%behind)) then
          x = 1 + trial%width * places(i) / model%behind_width
          do j = 1, points, model%stride
            factors(:j - 1) = (x - places(:j - 1)) / (places(j) - places(:j - 1))
            factors(j) = 1.0_dp
            factors(j + 1:) = (x - places(j + 1:)) / (places(j) - places(j + 1:))
            state = state + product(factors(::model%stride)) * (model%behind(:, j) - first)
          end do
        else
          state = first + trial%slope(:, 1) * trial%width * places(i)
          state(n + 1:2 * n) = first(n + 1:2 * n)
        end if
      end associate
    end do
  end subroutine guess

  !> Removes any oscillation that is fast across a panel, by going over it and back until nothing
  !> changes. Both ways damp the oscillation, and the slow motion returns to where it was. The panel
  !> holds a guess, and may lie behind its first point.
  pure subroutine settle(model, trial, fault)
    type(stiff_motion), intent(inout) :: model
    type(panel), intent(inout) :: trial
    integer, intent(out) :: fault

    real(dp) :: least
    integer :: pass

    least = huge(1.0_dp)
    do pass = 1, 2 * most_returns
      call collocate_stiff(model, trial, fault)
      if (fault /= still_going) return
      if (mod(pass, 2) == 0 .and. trial%width > 0) call remember(model, trial)
      trial%state = trial%state(:, panel_points:1:-1)
      trial%width = -trial%width
      if (mod(pass, 2) == 1) cycle
      if (trial%excess < 0.1_dp .or. trial%excess > 0.9_dp * least) return
      least = trial%excess
    end do
  end subroutine settle
end module primodal_stiff_motion
