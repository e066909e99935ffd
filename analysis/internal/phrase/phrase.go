// Package phrase words figures for people, alike in every message.
package phrase

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// Comma marks the thousands.
func Comma[N int | int64](n N) string { return humanize.Comma(int64(n)) }

// Size words a chunk or an amount of memory.
func Size[N int | int64](bytes N) string {
	switch {
	case bytes > humanize.MiByte/2:
		return humanize.Commaf(math.Round(float64(bytes)*10/humanize.MiByte)/10) + " MiB"
	case bytes%1024 == 0 && bytes > 0:
		return Comma(bytes/1024) + " KiB"
	}
	return Comma(bytes) + " B"
}

// Plural counts a noun.
func Plural[N int | int64](n N, noun string) string {
	return Comma(n) + " " + english.PluralWord(int(min(n, 2)), noun, "")
}

// Age words whole seconds.
func Age(seconds int64) string {
	if seconds == 0 {
		return "under a second"
	}
	return (time.Duration(seconds) * time.Second).String()
}

// Percent words a ratio.
func Percent(ratio float64) string { return fmt.Sprintf("%.2f%%", ratio*100) }

// Comparison words a miss ratio against a rival's, which is above 0.
func Comparison(ratio, rival float64) string {
	direction := "fewer"
	if ratio > rival {
		direction = "more"
	}
	return fmt.Sprintf("%s of reads miss against %s, %.1f%% %s", Percent(ratio), Percent(rival), math.Abs(1-ratio/rival)*100, direction)
}

// Points words a difference between two ratios.
func Points(difference float64) string {
	if math.Abs(difference) < 0.00005 {
		return "under 0.01 points"
	}
	return fmt.Sprintf("%.2f points", math.Abs(difference)*100)
}

// Between words the range of a ratio.
func Between(low, high float64) string { return fmt.Sprintf("%.2f to %s", low*100, Percent(high)) }

// Rate words requests a second, to three digits.
func Rate(perSecond float64) string {
	return humanize.Commaf(Rounded(perSecond, 3)) + " requests a second"
}

// Rounded keeps that many digits of a value.
func Rounded(value float64, digits int) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', digits, 64), 64) // cannot fail on its own output
	return rounded
}

// Latency words nanoseconds.
func Latency(nanos int64) string {
	switch n := float64(nanos); {
	case n < 999_500:
		return fmt.Sprintf("%.0f µs", n/1e3)
	case n < 1e9:
		return fmt.Sprintf("%.1f ms", n/1e6)
	default:
		return fmt.Sprintf("%.1f s", n/1e9)
	}
}

// Amount words bytes to three digits, for sizes that may reach terabytes.
func Amount(bytes int64) string {
	value, prefix := float64(bytes), 0
	for ; value >= 1024; value /= 1024 {
		prefix++
	}
	return Figure(value) + " " + []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"}[prefix]
}

// Figure words a number that is not negative to three digits, or all those before its point.
func Figure(value float64) string {
	if value >= 100 {
		return Comma(int64(math.Round(value)))
	}
	return strconv.FormatFloat(Rounded(value, 3), 'f', -1, 64)
}
