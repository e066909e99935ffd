package chart

import (
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// Unit says how a quantity is written for people.
type Unit int

// The units.
const (
	Number Unit = iota
	// Ratio is a share of 1, written as a percentage.
	Ratio
	Bytes
	// Seconds is an age or a moment in a run.
	Seconds
	Nanos
	// Rate is a number a second, to three digits.
	Rate
)

// NoValue stands for a quantity that does not exist, such as a ratio of nothing.
const NoValue = "–"

// scale is a multiple of a unit. Its suffix starts with a no-break space.
type scale struct {
	size   float64
	suffix string
}

var scales = map[Unit][]scale{
	Number:  {{1, ""}, {1e3, "k"}, {1e6, "M"}, {1e9, "G"}},
	Rate:    {{1, "/s"}, {1e3, "k/s"}, {1e6, "M/s"}},
	Bytes:   {{1, "\u00a0B"}, {1 << 10, "\u00a0KiB"}, {1 << 20, "\u00a0MiB"}, {1 << 30, "\u00a0GiB"}, {1 << 40, "\u00a0TiB"}},
	Seconds: {{1e-3, "\u00a0ms"}, {1, "\u00a0s"}, {60, "\u00a0min"}, {3600, "\u00a0h"}, {86400, "\u00a0d"}},
	Nanos:   {{1, "\u00a0ns"}, {1e3, "\u00a0µs"}, {1e6, "\u00a0ms"}, {1e9, "\u00a0s"}},
}

// Format writes value to the precision of a table or a hover box.
func (u Unit) Format(value float64) string {
	switch {
	case math.IsNaN(value) || math.IsInf(value, 0):
		return NoValue
	case u == Ratio && value != 0 && math.Abs(value) < 0.001:
		return significant(100*value, 2) + "%"
	case u == Ratio:
		return strconv.FormatFloat(100*value, 'f', 2, 64) + "%"
	case u == Number && math.Abs(value) >= 100:
		return humanize.Comma(int64(math.Round(value)))
	case u == Number:
		return significant(value, 4)
	case u == Seconds && value == 0:
		return "0\u00a0s"
	case u == Seconds && value >= 60:
		return clockTime(value)
	}
	s := u.scaleFor(value)
	return significant(value/s.size, 3) + s.suffix
}

// clockTime writes a minute or more in its two largest units, as "1 h 20 min".
func clockTime(seconds float64) string {
	large := Seconds.scaleFor(math.Round(seconds))
	small := Seconds.scaleFor(large.size - 1)
	seconds = math.Round(seconds/small.size) * small.size
	text := significant(math.Floor(seconds/large.size), 1) + large.suffix
	if rest := math.Mod(seconds, large.size); rest > 0 {
		text += "\u00a0" + significant(rest/small.size, 1) + small.suffix
	}
	return text
}

// tick writes a round value briefly. Times that are step apart share a unit in which all are whole.
func (u Unit) tick(value, step float64) string {
	switch {
	case u == Ratio:
		return significant(100*value, 6) + "%"
	case value == 0:
		return "0"
	}
	s := u.scaleFor(value)
	if u == Seconds && step > 0 {
		s = u.scaleFor(step * 1.001)
	}
	if u == Rate {
		return strings.TrimSuffix(u.Format(value), "/s")
	}
	return significant(value/s.size, 4) + s.suffix
}

func (u Unit) scaleFor(value float64) scale {
	best := scales[u][0]
	for _, s := range scales[u] {
		if math.Abs(value) >= s.size {
			best = s
		}
	}
	return best
}

// significant rounds to that many digits, but never within the whole part.
func significant(value float64, digits int) string {
	if math.Abs(value) >= math.Pow10(digits-1) {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', digits, 64), 64) // cannot fail on its own output
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

var clockSteps = []float64{1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 2 * 3600, 3 * 3600, 6 * 3600, 12 * 3600}

// step gives the smallest round distance between ticks that is at least least.
func (u Unit) step(least float64) float64 {
	switch {
	case u == Bytes:
		return math.Exp2(math.Ceil(math.Log2(max(least, 1))))
	case u == Seconds && least > 12*3600:
		return 86400 * Number.step(max(least/86400, 1))
	case u == Seconds && least >= 1:
		for _, step := range clockSteps {
			if step >= least {
				return step
			}
		}
	}
	decade := math.Pow10(int(math.Floor(math.Log10(least))))
	for _, multiple := range []float64{1, 2, 5} {
		if multiple*decade >= least {
			return multiple * decade
		}
	}
	return 10 * decade
}

// ladder lists the round values of a logarithmic axis, coarsest first.
func (u Unit) ladder() (rungs [][]float64) {
	powers := func(first, ratio float64) (values []float64) {
		for value := first; value < 1e15; value *= ratio {
			values = append(values, value)
		}
		return values
	}
	switch u {
	case Bytes:
		return [][]float64{powers(1, 32), powers(1, 4), powers(1, 2)}
	case Seconds:
		return [][]float64{{1, 60, 3600, 86400, 30 * 86400}, {1, 10, 60, 600, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400}}
	}
	var fine []float64
	for _, decade := range powers(1, 10) {
		fine = append(fine, decade, 2*decade, 5*decade)
	}
	return [][]float64{powers(1, 100), powers(1, 10), fine}
}
