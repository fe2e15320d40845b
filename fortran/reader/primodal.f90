!> Reads a bispectrum that `pyprimodal export` wrote, and evaluates it:
!>
!>   S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta = sum over all p, r, s of alpha(p, r, s) q_p q_r q_s,
!>
!> with q_p(k1), q_r(k2) and q_s(k3) on [k_min, k_max], and indices from 1. The q_p are splines,
!> of which only six are not zero at any k, or else they are orthonormal.
!>
!> This file is standard Fortran 2008 and needs no other. It is part of pyprimodal, under the
!> BSD-3-Clause licence; docs/exports.md there defines the file format.
module primodal
  use, intrinsic :: ieee_arithmetic, only: ieee_is_finite
  use, intrinsic :: ieee_exceptions, only: ieee_all, ieee_get_status, ieee_set_halting_mode, &
                                           ieee_set_status, ieee_status_type, ieee_support_halting
  use, intrinsic :: iso_fortran_env, only: dp => real64, int64
  implicit none
  private
  public :: primodal_expansion
  public :: primodal_ok, primodal_unreadable, primodal_truncated, primodal_damaged, primodal_newer

  integer, parameter :: primodal_ok = 0
  integer, parameter :: primodal_unreadable = 1  ! missing, forbidden, or too large for the memory
  integer, parameter :: primodal_truncated = 2   ! it stops before its end marker
  integer, parameter :: primodal_damaged = 3     ! not an export, or no longer a valid one
  integer, parameter :: primodal_newer = 4       ! in a later version of the format

  character(*), parameter :: signature = "pyprimodal-expansion"
  integer, parameter :: format_version = 1
  character(*), parameter :: line_ends = achar(10) // achar(13)
  character(*), parameter :: blanks = " " // achar(9) // line_ends
  character(*), parameter :: digits = "0123456789"
  integer, parameter :: longest_word = 64
  ! This lets through an end of the range that was rounded on its way back.
  real(dp), parameter :: end_slack = 1.0e-9_dp
  ! The bits of a quiet NaN, because ieee_value cannot initialise a component.
  real(dp), parameter :: nan = transfer(9221120237041090560_int64, 1.0_dp)

  type :: primodal_expansion
    real(dp) :: k_min = nan
    real(dp) :: k_max = nan
    real(dp) :: error = nan  ! of S, rms and relative; NaN if the file does not record it
    real(dp) :: fnl_error = nan  ! the same of the reduced fnl, with every scale weighted alike
    real(dp), allocatable :: alpha(:, :, :)            ! symmetric; allocated only once loaded
    real(dp), allocatable, private :: edges(:)         ! (panels + 1), ascending
    real(dp), allocatable, private :: series(:, :, :)  ! (functions, terms, panels)
    ! On each panel, the functions before the first and after the last are zero.
    integer, allocatable, private :: first(:), last(:)
  contains
    procedure :: load => load_expansion
    procedure :: basis => basis_functions
    procedure :: shape => shape_function
  end type primodal_expansion

  !> A file's text, the place reached in it, and the first fault. After a fault nothing is taken,
  !> so that a row of steps needs only one check.
  type :: scanner
    character(:), allocatable :: text
    integer :: next = 1
    character(longest_word) :: word = ""  ! the last one taken; blank at the end of the text
    integer :: stat = primodal_ok
    character(400) :: fault = ""
  end type scanner

contains

  !> Load an export. After a failure the object is unloaded, whatever it held before.
  subroutine load_expansion(self, path, stat, errmsg)
    class(primodal_expansion), intent(out) :: self
    character(*), intent(in) :: path
    integer, intent(out) :: stat                     ! primodal_ok, or the kind of failure
    ! allow(assumed-size-character-intent)
    character(*), intent(inout), optional :: errmsg  ! set only on failure, as in open()

    type(scanner) :: file
    type(ieee_status_type) :: callers
    integer :: i

    ! Reading a number such as 1e999 overflows, which would stop a code that traps.
    call ieee_get_status(callers)
    do i = 1, size(ieee_all)
      if (ieee_support_halting(ieee_all(i))) call ieee_set_halting_mode(ieee_all(i), .false.)
    end do
    call read_text(file, path)
    if (file%stat == primodal_ok) call take_version(file)
    if (file%stat == primodal_ok) call take_expansion(file, self)
    call ieee_set_status(callers)
    stat = file%stat
    if (stat /= primodal_ok .and. present(errmsg)) errmsg = trim(path) // " " // file%fault
  end subroutine load_expansion

  !> Every q_p(k). They are NaN outside the range, and an unloaded object gives a single NaN.
  pure function basis_functions(self, k) result(q)
    class(primodal_expansion), intent(in) :: self
    real(dp), intent(in) :: k
    real(dp), allocatable :: q(:)

    integer :: first, last

    if (allocated(self%series)) then
      allocate (q(size(self%series, 1)), source=0.0_dp)
      call evaluate(self, k, q, first, last)
      if (first > last) q = nan
    else
      allocate (q(1), source=nan)
    end if
  end function basis_functions

  !> S = (k1 k2 k3)^2 B_zeta. It is NaN outside the range, and for an unloaded object.
  elemental function shape_function(self, k1, k2, k3) result(total)
    class(primodal_expansion), intent(in) :: self
    real(dp), intent(in) :: k1
    real(dp), intent(in) :: k2
    real(dp), intent(in) :: k3
    real(dp) :: total

    total = nan
    if (.not. (allocated(self%series) .and. allocated(self%alpha))) return
    if (any(shape(self%alpha) /= size(self%series, 1))) return  ! the caller can reallocate it
    total = contraction(self, [k1, k2, k3])
  end function shape_function

  !> The sum over the functions that are not zero at the sides, which for splines has 6^3 terms.
  pure function contraction(self, k) result(total)
    type(primodal_expansion), intent(in) :: self
    real(dp), intent(in) :: k(3)
    real(dp) :: total

    real(dp) :: q(size(self%series, 1), 3), column(size(self%series, 1))
    integer :: first(3), last(3), side, r, s

    do side = 1, 3
      call evaluate(self, k(side), q(:, side), first(side), last(side))
    end do
    total = nan
    if (any(first > last)) return

    ! The terms can cancel to 1 part in 1e5, so sum one index at a time, which rounds least.
    total = 0.0_dp
    associate (a => first(2), b => last(2))
      do s = first(3), last(3)
        column(a:b) = 0.0_dp
        do r = first(1), last(1)
          column(a:b) = column(a:b) + self%alpha(a:b, r, s) * q(r, 1)
        end do
        total = total + dot_product(column(a:b), q(a:b, 2)) * q(s, 3)
      end do
    end associate
  end function contraction

  !> Set q(first:last), the functions that are not zero at k. Outside the range, first > last.
  pure subroutine evaluate(self, k, q, first, last)
    type(primodal_expansion), intent(in) :: self
    real(dp), intent(in) :: k
    real(dp), contiguous, intent(inout) :: q(:)  ! (functions)
    integer, intent(out) :: first
    integer, intent(out) :: last

    real(dp) :: x, chebyshev(0:size(self%series, 2))
    integer :: panel, above, middle, m

    first = 1
    last = 0
    if (.not. ieee_is_finite(k)) return  ! comparing a NaN would stop a code that traps
    panel = 1
    above = size(self%edges)
    if (k < self%edges(panel) * (1 - end_slack) .or. k > self%edges(above) * (1 + end_slack)) return

    do while (above - panel > 1)
      middle = (panel + above) / 2
      if (k < self%edges(middle)) then
        above = middle
      else
        panel = middle
      end if
    end do
    x = 2 * (k - self%edges(panel)) / (self%edges(panel + 1) - self%edges(panel)) - 1
    x = max(-1.0_dp, min(1.0_dp, x))

    chebyshev(0:1) = [1.0_dp, x]
    do m = 2, size(self%series, 2) - 1
      chebyshev(m) = 2 * x * chebyshev(m - 1) - chebyshev(m - 2)
    end do
    first = self%first(panel)
    last = self%last(panel)
    q(first:last) = 0.0_dp
    do m = size(self%series, 2), 1, -1  ! the smallest terms first
      q(first:last) = q(first:last) + self%series(first:last, m, panel) * chebyshev(m - 1)
    end do
  end subroutine evaluate

  !> Read the file as bytes, so that line ends mean the same to every compiler.
  subroutine read_text(file, path)
    type(scanner), intent(inout) :: file
    character(*), intent(in) :: path

    character(300) :: reason
    integer(int64) :: bytes
    integer :: unit, stat, ignored

    open (newunit=unit, file=path, status="old", action="read", access="stream", &
          form="unformatted", iostat=stat, iomsg=reason)
    if (stat == 0) then
      inquire (unit=unit, size=bytes, iostat=stat, iomsg=reason)
      if (stat == 0) then
        reason = "it is too large, or is not a regular file"
        stat = 1
        if (bytes >= 0 .and. bytes < huge(1)) allocate (character(bytes) :: file%text, stat=stat)
      end if
      if (stat == 0) read (unit, iostat=stat, iomsg=reason) file%text
      ! allow(unchecked-stat)
      close (unit, iostat=ignored)  ! nothing was written, so nothing can be lost
    end if
    if (stat /= 0) call fail(file, primodal_unreadable, "cannot be read: " // trim(reason) // ".")
  end subroutine read_text

  subroutine take_version(file)
    type(scanner), intent(inout) :: file

    character(200) :: message
    integer :: version

    if (len(file%text) >= 3) then  ! some editors add a UTF-8 byte-order mark
      if (file%text(1:3) == char(239) // char(187) // char(191)) file%next = 4
    end if
    call take_word(file)
    if (file%word /= signature) then
      if (file%next > len(file%text) .and. index(signature, trim(file%word)) == 1) then
        call reject(file, signature)
      else
        call fail(file, primodal_damaged, "is not an ASCII file that starts with '" // signature &
                  // "'. Make one with `pyprimodal export`.")
      end if
    end if
    call take_count(file, version)
    if (version > format_version) then
      write (message, "(a, i0, a, i0, a)") "has format version ", version, &
        ", but this reader knows up to ", format_version, &
        ". Get the newer primodal.f90 with `pyprimodal export --reader DIR`."
      call fail(file, primodal_newer, message)
    end if
  end subroutine take_version

  !> All that follows the version. `self` is touched only once the whole file has proved sound.
  subroutine take_expansion(file, self)
    type(scanner), intent(inout) :: file
    type(primodal_expansion), intent(inout) :: self

    real(dp), allocatable :: edges(:), series(:, :, :), alpha(:, :, :)
    real(dp) :: k_min, k_max, error, fnl_error, numbers
    integer :: functions, panels, terms, stat

    call take_keyword(file, "k_min")
    call take_number(file, k_min)
    call take_keyword(file, "k_max")
    call take_number(file, k_max)
    call take_keyword(file, "size")
    call take_count(file, functions)
    call take_keyword(file, "panels")
    call take_count(file, panels)
    call take_keyword(file, "terms")
    call take_count(file, terms)
    if (file%stat /= primodal_ok) return

    ! A number takes two bytes at least, so absurd sizes are refused before they cost any memory.
    numbers = real(functions, dp) * panels * terms + panels + real(functions, dp)**3 / 6
    if (2 * numbers > len(file%text)) then
      call fail_content(file, "its size, panels and terms call for more numbers than it holds")
      return
    end if
    allocate (edges(panels + 1), stat=stat)
    if (stat == 0) allocate (series(functions, terms, panels), stat=stat)
    if (stat == 0) allocate (alpha(functions, functions, functions), stat=stat)
    if (stat /= 0) then
      call fail(file, primodal_unreadable, "cannot be read: there is not enough memory.")
      return
    end if

    call take_edges(file, k_min, k_max, edges)
    call take_series(file, series)
    call take_alpha(file, alpha)
    call take_keyword(file, "end")
    call take_word(file)
    if (file%word /= "") call reject(file, "nothing after 'end'")
    if (file%stat /= primodal_ok) return

    call take_error(file, "expansion_error", error)
    call take_error(file, "fnl_error", fnl_error)
    if (file%stat /= primodal_ok) return

    self%error = error
    self%fnl_error = fnl_error
    call find_supports(series, self%first, self%last)
    self%k_min = k_min
    self%k_max = k_max
    call move_alloc(edges, self%edges)
    call move_alloc(series, self%series)
    call move_alloc(alpha, self%alpha)
  end subroutine take_expansion

  !> The first and the last function that is not zero on each panel. All, if none is.
  pure subroutine find_supports(series, first, last)
    real(dp), intent(in) :: series(:, :, :)
    integer, allocatable, intent(out) :: first(:)
    integer, allocatable, intent(out) :: last(:)

    integer :: marks(size(series, 1), size(series, 3))

    marks = merge(1, 0, any(abs(series) > 0, dim=2))
    first = maxloc(marks, dim=1)
    last = size(marks, 1) + 1 - maxloc(marks(size(marks, 1):1:-1, :), dim=1)
  end subroutine find_supports

  !> An error is in a comment, so that readers from before it was recorded still load the file.
  subroutine take_error(file, name, error)
    type(scanner), intent(inout) :: file
    character(*), intent(in) :: name
    real(dp), intent(out) :: error

    character(len(name) + 4) :: label
    integer :: place

    error = nan
    label = achar(10) // "# " // name // " "
    place = index(file%text, label)
    if (place == 0) return
    file%next = place + len(label)
    call take_number(file, error)
  end subroutine take_error

  subroutine take_edges(file, k_min, k_max, edges)
    type(scanner), intent(inout) :: file
    real(dp), intent(in) :: k_min
    real(dp), intent(in) :: k_max
    real(dp), intent(out) :: edges(:)

    integer :: i, last

    last = size(edges)
    call take_keyword(file, "edges")
    do i = 1, last
      call take_number(file, edges(i))
    end do
    if (k_min <= 0 .or. any(edges(2:) <= edges(:last - 1)) &
        .or. any(abs([edges(1) - k_min, edges(last) - k_max]) > 0)) then
      call fail_content(file, "its edges do not ascend from a positive k_min to k_max")
    end if
  end subroutine take_edges

  subroutine take_series(file, series)
    type(scanner), intent(inout) :: file
    real(dp), intent(out) :: series(:, :, :)  ! (functions, terms, panels)

    integer :: panel, p, m

    call take_keyword(file, "series")
    do panel = 1, size(series, 3)
      do p = 1, size(series, 1)
        do m = 1, size(series, 2)
          call take_number(file, series(p, m, panel))
        end do
      end do
    end do
  end subroutine take_series

  subroutine take_alpha(file, alpha)
    type(scanner), intent(inout) :: file
    real(dp), intent(out) :: alpha(:, :, :)

    real(dp) :: number
    integer :: p, r, s

    call take_keyword(file, "alpha")
    do s = 1, size(alpha, 1)
      do r = 1, s
        do p = 1, r
          call take_number(file, number)
          if (file%stat /= primodal_ok) return
          alpha(p, r, s) = number
          alpha(p, s, r) = number
          alpha(r, p, s) = number
          alpha(r, s, p) = number
          alpha(s, p, r) = number
          alpha(s, r, p) = number
        end do
      end do
    end do
  end subroutine take_alpha

  subroutine take_keyword(file, keyword)
    type(scanner), intent(inout) :: file
    character(*), intent(in) :: keyword

    call take_word(file)
    if (file%word /= keyword) call reject(file, "'" // keyword // "'")
  end subroutine take_keyword

  subroutine take_count(file, number)
    type(scanner), intent(inout) :: file
    integer, intent(out) :: number  ! 0 after a fault

    integer :: stat

    number = 0
    call take_word(file)
    if (file%stat /= primodal_ok) return
    stat = 1
    if (verify(trim(file%word), digits) == 0) read (file%word, *, iostat=stat) number
    if (stat /= 0) number = 0
    if (number < 1) call reject(file, "a positive integer")
  end subroutine take_count

  subroutine take_number(file, number)
    type(scanner), intent(inout) :: file
    real(dp), intent(out) :: number  ! 0 after a fault

    integer :: stat

    number = 0.0_dp
    call take_word(file)
    if (file%stat /= primodal_ok) return
    ! Left to itself, a list-directed read would take "1,5" for 1 and "2*3" for 3.
    stat = 1
    if (verify(trim(file%word), digits // "+-.eEdD") == 0 .and. scan(file%word, digits) > 0) then
      read (file%word, *, iostat=stat) number
    end if
    if (stat == 0) then
      if (ieee_is_finite(number)) return
    end if
    number = 0.0_dp
    call reject(file, "a finite number")
  end subroutine take_number

  !> Move past blanks and comments, and take the next word.
  subroutine take_word(file)
    type(scanner), intent(inout) :: file

    integer :: start

    if (file%stat /= primodal_ok) return
    do
      call advance(file, verify(file%text(file%next:), blanks))
      if (file%next > len(file%text)) exit
      if (file%text(file%next:file%next) /= "#") exit
      call advance(file, scan(file%text(file%next:), line_ends))
    end do
    start = file%next
    call advance(file, scan(file%text(start:), blanks))
    file%word = file%text(start:file%next - 1)
    ! A number must not lose its exponent and still be read.
    if (file%next - start > longest_word) file%word(longest_word:) = "?"
  end subroutine take_word

  !> Move to what a search of the remaining text found, or past the end if it found nothing.
  subroutine advance(file, found)
    type(scanner), intent(inout) :: file
    integer, intent(in) :: found

    file%next = merge(file%next + found - 1, len(file%text) + 1, found > 0)
  end subroutine advance

  !> Report that the last word is not what belongs in its place.
  subroutine reject(file, expected)
    type(scanner), intent(inout) :: file
    character(*), intent(in) :: expected

    character(200) :: detail
    integer :: line, i

    if (file%stat /= primodal_ok) return
    line = 1
    do i = 1, file%next - 1
      if (file%text(i:i) == achar(10)) line = line + 1
    end do
    do i = 1, longest_word
      if (llt(file%word(i:i), " ") .or. lgt(file%word(i:i), "~")) file%word(i:i) = "?"
    end do
    write (detail, "(a, i0, 4a)") "line ", line, " has '", trim(file%word), "' in place of ", &
      expected
    call fail_content(file, trim(detail))
  end subroutine reject

  !> A cut can look like any other fault, so the end marker decides which it is.
  subroutine fail_content(file, detail)
    type(scanner), intent(inout) :: file
    character(*), intent(in) :: detail

    if (index(file%text, achar(10) // "end") == 0) then
      call fail(file, primodal_truncated, "is truncated: it has no end marker. " &
                // "Copy or export it again.")
    else
      call fail(file, primodal_damaged, "is damaged: " // detail // ". Copy or export it again.")
    end if
  end subroutine fail_content

  subroutine fail(file, stat, fault)
    type(scanner), intent(inout) :: file
    integer, intent(in) :: stat
    character(*), intent(in) :: fault

    if (file%stat /= primodal_ok) return
    file%stat = stat
    file%fault = fault
  end subroutine fail
end module primodal
