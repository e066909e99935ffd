package table

import (
	"bytes"
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	errNotTime = errors.New("is neither a number nor an ISO 8601 date such as 2024-01-31T12:00:00Z: rewrite it, or ignore the times with --rate")
	errLate    = errors.New("is past the year 2200")
)

const latestNanos = 7_258_118_400e9 // the year 2200

// clock is how a column's numbers count time. Dates need none.
type clock struct {
	unit    time.Duration
	offset  uint64 // the units before 1970
	compact bool   // the digits spell a date
}

// The ticks of 100 ns before 1970, as Windows counts them from 1601 and .NET from the year 1.
const windowsOffset, dotNetOffset = 116_444_736e9, 621_355_968e9

func (c clock) String() string {
	switch {
	case c.compact:
		return "compact dates"
	case c.offset == windowsOffset:
		return "Windows ticks"
	case c.offset == dotNetOffset:
		return ".NET ticks"
	}
	return unitName(c.unit)
}

func unitName(unit time.Duration) string {
	switch unit {
	case tick:
		return "100ns"
	case time.Microsecond:
		return "us"
	case time.Minute:
		return "minutes"
	case time.Hour:
		return "hours"
	case 24 * time.Hour:
		return "days"
	}
	return strings.TrimPrefix(unit.String(), "1")
}

// clockOf returns the clock on which a number too large for seconds is a day of this era.
func clockOf(cell []byte) (_ clock, ok bool) {
	number, length := leadingDigits(cell)
	if length < 12 {
		return clock{}, false
	}
	if _, ok := parseCompact(string(cell[:length])); ok {
		return clock{unit: time.Second, compact: true}, true
	}
	const year1980, year2001, year2040 = 315_532_800, 978_307_200, 2_208_988_800
	for _, c := range []clock{{unit: time.Millisecond}, {unit: time.Microsecond}, {unit: time.Nanosecond}, {unit: tick, offset: windowsOffset}, {unit: tick, offset: dotNetOffset}} {
		seconds := (number - c.offset) / uint64(time.Second/c.unit)
		if number >= c.offset && seconds < year2040 && (seconds >= year2001 || c.offset > 0 && seconds >= year1980) {
			return c, true
		}
	}
	return clock{}, false
}

// scaleTime returns in nanoseconds the whole units, and the fraction whose digits begin text.
func scaleTime(whole uint64, text []byte, unit time.Duration) (nanos int64, length int) {
	nanos = int64(whole) * int64(unit)
	fraction, scale := int64(0), int64(1)
	for ; length < len(text) && isDigit(text[length]); length++ {
		if scale < 1e9 {
			fraction, scale = fraction*10+int64(text[length]-'0'), scale*10
		}
	}
	if unit > time.Second {
		return nanos + fraction*(int64(unit)/scale), length
	}
	return nanos + fraction*int64(unit)/scale, length
}

func (c clock) parse(cell []byte, delimiter byte) (int64, error) {
	cell = bytes.TrimPrefix(bytes.TrimSpace(cell), []byte("+"))
	if len(cell) > 1 && cell[0] == '-' && isDigit(cell[1]) {
		return 0, errNegative
	}
	err := errNotTime
	if !c.compact && len(cell) > 0 && (isDigit(cell[0]) || cell[0] == '.' && len(cell) > 1) {
		var nanos int64
		if nanos, err = c.parseNumber(cell, delimiter); err == nil {
			return nanos, nil
		}
	}
	if nanos, ok := parseDate(string(cell)); ok {
		return nanos, nil
	}
	if nanos, ok := parseCompact(string(cell)); ok && c.compact {
		return nanos, nil
	}
	if nanos, ok := parseHours(cell); ok {
		return nanos, nil
	}
	return 0, err
}

func (c clock) parseNumber(cell []byte, delimiter byte) (int64, error) {
	whole, rest := groupedDigits(cell, delimiter)
	if whole < c.offset {
		return 0, errNotTime
	}
	if whole -= c.offset; whole > uint64(latestNanos/c.unit) || len(rest) > 0 && isDigit(rest[0]) {
		return 0, errLate
	}
	if len(rest) > 0 && (rest[0] == '.' || rest[0] == ',') {
		rest = rest[1:]
	}
	if nanos, length := scaleTime(whole, rest, c.unit); length == len(rest) {
		return nanos, nil
	}
	number, ok := scientific(cell)
	if !ok {
		return 0, errNotTime
	}
	if number > float64(latestNanos/c.unit) {
		return 0, errLate
	}
	units, fraction := math.Modf(number)
	return int64(units)*int64(c.unit) + int64(math.Round(fraction*float64(c.unit))), nil
}

// dateLayouts follow a date written as 2006-01-02 and a T. Go accepts a fraction after any seconds.
var dateLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
	"2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 Z0700", "2006-01-02T15:04:05 UTC", "2006-01-02T15:04:05 -0700 MST",
	"2006-01-02T15:04", "2006-01-02",
}

// namedMonthLayouts are those of web servers' logs and of HTTP.
var namedMonthLayouts = []string{"02/Jan/2006:15:04:05 -0700", "02/Jan/2006:15:04:05", "Mon, 02 Jan 2006 15:04:05 GMT"}

func parseLayouts(text string, layouts ...string) (nanos int64, ok bool) {
	for _, layout := range layouts {
		if date, err := time.Parse(layout, text); err == nil {
			return date.UnixNano(), date.Year() >= 1900 && date.Year() < 2200
		}
	}
	return 0, false
}

// parseDate reads dates that put the year first or name the month; 01/02/2024 could be either of two days.
func parseDate(cell string) (nanos int64, ok bool) {
	const dateBytes = len(time.DateOnly)
	switch cell = strings.Trim(cell, "[]"); {
	case len(cell) < dateBytes:
		return 0, false
	case cell[2] == '/' && cell[6] == '/' || cell[3] == ',':
		return parseLayouts(cell, namedMonthLayouts...)
	case len(cell) >= 15 && isDigit(cell[7]) && strings.IndexByte("T _-", cell[8]) >= 0:
		return parseLayouts(cell[:8]+cell[9:], "20060102150405", "20060102150405Z0700", "20060102150405Z07:00", "2006010215:04:05")
	case len(cell) >= 15 && isDigit(cell[7]) && cell[len(cell)-1] == 'Z':
		return parseLayouts(cell, "20060102150405Z")
	case cell[4] != cell[7] || cell[4] != '-' && cell[4] != '/':
		return 0, false
	}
	text := []byte(cell)
	text[4], text[7] = '-', '-'
	if len(text) > dateBytes && text[dateBytes] == ' ' {
		text[dateBytes] = 'T'
	}
	return parseLayouts(string(text), dateLayouts...)
}

func isDate(cell string) bool {
	_, ok := parseDate(cell)
	return ok
}

// parseCompact reads a date of digits alone, to the day, minute, second or millisecond.
func parseCompact(cell string) (nanos int64, ok bool) {
	const layout = "20060102150405"
	if len(cell) == len(layout)+3 && isDigit(cell[len(layout)]) {
		cell = cell[:len(layout)] + "." + cell[len(layout):]
	}
	digits, _, _ := strings.Cut(cell, ".")
	if n := len(digits); n != 8 && n != 12 && n != 14 || digits < "1980" || digits > "2100" {
		return 0, false
	}
	return parseLayouts(cell, layout[:len(digits)])
}

var hoursPattern = regexp.MustCompile(`^(?:(\d{1,4}) days?,? )?(\d{1,4}):([0-5]\d):([0-5]\d)(?:[.,](\d+))?$`)

// parseHours reads a time of day, or a length of time as Python prints one.
func parseHours(cell []byte) (nanos int64, ok bool) {
	if bytes.Count(cell, []byte(":")) != 2 {
		return 0, false
	}
	match := hoursPattern.FindSubmatch(cell)
	if match == nil {
		return 0, false
	}
	seconds := 0
	for i, unit := range []int{24 * 3600, 3600, 60, 1} {
		n, _ := strconv.Atoi(string(match[1+i])) // the days may be absent
		seconds += n * unit
	}
	nanos, _ = scaleTime(uint64(seconds), match[5], time.Second)
	return nanos, true
}

// chooseClock goes by what is stated, and otherwise by the size of the first times.
func (l *layout) chooseClock() {
	column := l.column(timeRole)
	stated := time.Duration(l.meaning(timeRole).unit)
	if l.options.TimeUnit != 0 && l.typeOf(column).Unit == 0 {
		stated = l.options.TimeUnit
	}
	l.clock = clock{unit: time.Second}
	if stated != 0 {
		l.clock.unit = stated
	}
	values := l.sample.values(column)
	if len(values) == 0 || l.typeOf(column).Unit != 0 {
		return
	}
	evident, ok := clockOf([]byte(values[0]))
	isCompact := func(value string) bool {
		_, ok := parseCompact(value)
		return ok
	}
	if !ok && strings.Contains(fold(l.name(column)), "date") || evident.compact {
		evident, ok = clock{unit: time.Second, compact: true}, nearlyAll(values, isCompact)
	}
	_, statedErr := l.clock.parse([]byte(values[0]), l.sample.delimiter)
	isUnix := !evident.compact && evident.offset == 0
	switch {
	case !ok || evident == l.clock:
	case isUnix && stated == 0 && l.isBareTwitter(): // whose times are seconds by definition, so ask
	case stated == 0 || stated == evident.unit || statedErr != nil && !isUnix:
		l.clock = evident
	case statedErr == nil && !l.options.IgnoreTime:
		l.warn("the times look like %s, and were read as %s because --time-unit or the header says so", evident, l.clock)
	}
}

// lateAdvice names the units in which a time is not too late.
func lateAdvice(cell []byte, delimiter byte) string {
	if evident, ok := clockOf(cell); ok && !evident.compact && evident.offset == 0 {
		return "it looks like Unix time in " + evident.String() + ", so give --time-unit " + evident.String()
	}
	var units []string
	for _, unit := range []time.Duration{time.Millisecond, time.Microsecond, time.Nanosecond} {
		if _, err := (clock{unit: unit}).parse(cell, delimiter); err == nil {
			units = append(units, unitName(unit))
		}
	}
	if units == nil {
		return "ignore the times with --rate"
	}
	return "give what the times count with --time-unit " + strings.Join(units, " or ") + ", or ignore them with --rate"
}
