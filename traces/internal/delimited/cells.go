package delimited

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/slablab/slablab/traces/internal/row"
)

// splitter cuts lines into trimmed, unquoted cells, reusing its memory.
// encoding/csv would allocate for every row, and cannot tell where a key that
// holds bare delimiters began and ended.
type splitter struct {
	cells    [][]byte
	starts   []int // of each cell in the line, and one past the line's end
	unquoted []byte
}

func (s *splitter) split(line []byte, delimiter byte) [][]byte {
	s.cells, s.starts, s.unquoted = s.cells[:0], s.starts[:0], slices.Grow(s.unquoted[:0], len(line))
	for at := 0; at <= len(line); {
		start := at
		for at < len(line) && line[at] == ' ' {
			at++
		}
		cell, length, quoted := s.unquote(line[at:], delimiter)
		if !quoted {
			if length = bytes.IndexByte(line[at:], delimiter); length < 0 {
				length = len(line) - at
			}
			cell = trim(line[at : at+length])
		}
		s.cells, s.starts = append(s.cells, cell), append(s.starts, start)
		at += length + 1
	}
	s.starts = append(s.starts, len(line)+1)
	return s.cells
}

func trim(cell []byte) []byte { return bytes.Trim(cell, " \t") }

// unquote reads a well-formed quoted cell. Any other quote is an ordinary byte.
func (s *splitter) unquote(text []byte, delimiter byte) (cell []byte, length int, ok bool) {
	if len(text) == 0 || text[0] != '"' {
		return nil, 0, false
	}
	start := len(s.unquoted)
	for at := 1; at < len(text); at++ {
		if text[at] == '"' {
			if at++; at == len(text) || text[at] != '"' {
				for at < len(text) && text[at] == ' ' && delimiter != ' ' {
					at++
				}
				return s.unquoted[start:], at, at == len(text) || text[at] == delimiter
			}
		}
		s.unquoted = append(s.unquoted, text[at])
	}
	return nil, 0, false
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func isNumber(cell string) bool {
	_, err := strconv.ParseFloat(cell, 64)
	return err == nil && isDigit(cell[len(cell)-1])
}

func isDate(cell string) bool {
	_, ok := parseDate(cell)
	return ok
}

var (
	errNegative  = errors.New("is negative")
	errNotWhole  = errors.New("is not a whole number")
	errHuge      = errors.New("is too large")
	errAmbiguous = errors.New("could be a fraction or thousands: save the file without separators in its numbers")
	errNotTime   = errors.New("is neither a number nor an ISO 8601 date such as 2024-01-31T12:00:00Z: rewrite it, or ignore the times with --rate")
	errLate      = errors.New("is past the year 2200: if the times are not in seconds, give --time-unit ms, us or ns")
)

// maxDigits is the most that cannot overflow a uint64.
const maxDigits = 19

// leadingDigits returns the number that text begins with, and its length.
func leadingDigits(text []byte) (value uint64, length int) {
	for length < len(text) && length < maxDigits && isDigit(text[length]) {
		value = value*10 + uint64(text[length]-'0')
		length++
	}
	return value, length
}

// The last two groupSeparators can be decimal marks, unless there are several
// or, for a comma, the file is comma-separated.
var groupSeparators = []string{" ", "'", "_", "\u00a0", "\u202f", "\u2019", ",", "."}

// groupedDigits is leadingDigits for numbers such as 1,234,567.
func groupedDigits(text []byte, delimiter byte) (value uint64, rest []byte) {
	value, length := leadingDigits(text)
	rest = text[length:]
	if length == 0 || length > 3 || value == 0 {
		return value, rest
	}
	for _, separator := range groupSeparators {
		if (separator == "." || separator == "," && delimiter != ',') && bytes.Count(rest, []byte(separator)) < 2 {
			continue
		}
		for length+3 <= maxDigits && bytes.HasPrefix(rest, []byte(separator)) {
			group, n := leadingDigits(rest[len(separator):])
			if n != 3 {
				break
			}
			value, length, rest = value*1000+group, length+3, rest[len(separator)+3:]
		}
	}
	return value, rest
}

// parseWhole reads a count as people and their tools write one: 1200, +1200, 1,200, 1200.0, 1.2e3.
func parseWhole(cell []byte, delimiter byte) (uint64, error) {
	cell = bytes.TrimPrefix(bytes.TrimSpace(cell), []byte("+"))
	if len(cell) == 0 || !isDigit(cell[0]) {
		if len(cell) > 1 && cell[0] == '-' && isDigit(cell[1]) {
			return 0, errNegative
		}
		return 0, errNotWhole
	}
	value, rest := groupedDigits(cell, delimiter)
	switch {
	case len(rest) == 0:
		return value, nil
	case isDigit(rest[0]):
		return 0, errHuge
	case rest[0] == '.' || rest[0] == ',':
		fraction, n := leadingDigits(rest[1:])
		if n == 3 && len(rest) == 4 && value > 0 && value < 1000 {
			return 0, errAmbiguous
		}
		if n == len(rest)-1 && fraction == 0 {
			return value, nil
		}
	}
	if number, ok := scientific(cell); ok && number == math.Trunc(number) && number < 1e18 {
		return uint64(number), nil
	}
	return 0, errNotWhole
}

func scientific(cell []byte) (float64, bool) {
	if !bytes.ContainsAny(cell, "eE") {
		return 0, false
	}
	number, err := strconv.ParseFloat(string(cell), 64)
	return number, err == nil
}

const latestNanos = 7_258_118_400e9 // the year 2200

// scaleTime returns in nanoseconds the whole units, and the fraction whose digits begin text.
func scaleTime(whole uint64, text []byte, unit time.Duration) (nanos int64, length int) {
	nanos = int64(whole) * int64(unit)
	fraction, scale := int64(0), int64(1)
	for ; length < len(text) && isDigit(text[length]); length++ {
		if scale < 1e9 {
			fraction, scale = fraction*10+int64(text[length]-'0'), scale*10
		}
	}
	return nanos + fraction*int64(unit)/scale, length
}

func parseTime(cell []byte, delimiter byte, unit time.Duration) (int64, error) {
	cell = bytes.TrimPrefix(bytes.TrimSpace(cell), []byte("+"))
	if len(cell) > 1 && cell[0] == '-' && isDigit(cell[1]) {
		return 0, errNegative
	}
	if len(cell) == 0 || !isDigit(cell[0]) && (cell[0] != '.' || len(cell) == 1) {
		return 0, errNotTime
	}
	whole, rest := groupedDigits(cell, delimiter)
	if whole > uint64(latestNanos/unit) || len(rest) > 0 && isDigit(rest[0]) {
		return 0, errLate
	}
	if len(rest) > 0 && (rest[0] == '.' || rest[0] == ',') {
		rest = rest[1:]
	}
	if nanos, length := scaleTime(whole, rest, unit); length == len(rest) {
		return nanos, nil
	}
	if number, ok := scientific(cell); ok {
		if number > float64(latestNanos/unit) {
			return 0, errLate
		}
		units, fraction := math.Modf(number)
		return int64(units)*int64(unit) + int64(math.Round(fraction*float64(unit))), nil
	}
	if nanos, ok := parseDate(string(cell)); ok {
		return nanos, nil
	}
	return 0, errNotTime
}

// dateLayouts follow a date written as 2006-01-02 and a T. Go accepts a fraction after any seconds.
var dateLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
	"2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 Z0700", "2006-01-02T15:04:05 UTC", "2006-01-02T15:04", "2006-01-02",
}

// parseDate reads dates that put the year first; 01/02/2024 could be either of two days.
func parseDate(cell string) (nanos int64, ok bool) {
	const dateBytes = len(time.DateOnly)
	if len(cell) < dateBytes || cell[4] != cell[7] || cell[4] != '-' && cell[4] != '/' {
		return 0, false
	}
	text := []byte(cell)
	text[4], text[7] = '-', '-'
	if len(text) > dateBytes && text[dateBytes] == ' ' {
		text[dateBytes] = 'T'
	}
	for _, layout := range dateLayouts {
		if date, err := time.Parse(layout, string(text)); err == nil {
			return date.UnixNano(), date.Year() >= 1900 && date.Year() < 2200
		}
	}
	return 0, false
}

// opsByName has the text protocol's names and those that other traces use.
var opsByName = func() map[string]row.Op {
	ops := map[string]row.Op{
		"get_lease": row.Get, "set_lease": row.Set, "gats": row.Gat, "flush": row.Flush,
		"read": row.Get, "write": row.Set, "put": row.Set, "del": row.Delete,
	}
	for op, name := range row.OpNames {
		ops[name] = row.Op(op)
	}
	return ops
}()

func parseOp(cell []byte) (row.Op, bool) {
	switch string(cell) {
	case "get", "GET":
		return row.Get, true
	case "set", "SET":
		return row.Set, true
	}
	var lower [16]byte
	if len(cell) > len(lower) {
		return 0, false
	}
	for i, c := range cell {
		if c >= 'A' && c <= 'Z' {
			c += 'a' - 'A'
		}
		lower[i] = c
	}
	op, ok := opsByName[string(lower[:len(cell)])]
	return op, ok
}
