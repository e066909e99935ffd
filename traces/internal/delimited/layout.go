package delimited

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/slablab/slablab/traces/internal/intake"
)

// The names of the formats that this package reads.
const (
	Twitter = "twitter"
	Meta    = "meta"
	CSV     = "csv"
)

const (
	delimiters      = ",;\t| "
	maxLeadingLines = 200
)

// Options are what the user says about a file.
type Options struct {
	Columns    string
	TimeUnit   time.Duration // 0: as the header says, else seconds
	IgnoreTime bool
	ValueBytes uint32 // for a file with no size column
}

// layout is how a file's rows are laid out.
type layout struct {
	delimiter byte
	roles     []role
	header    []string // nil if there is none
	timeUnit  time.Duration
	skipLines int // the header and all above it
	titles    int // how many of those are neither blank nor the header
}

func (l *layout) format() string {
	switch {
	case slices.Equal(l.roles, twitterRoles):
		return Twitter
	case l.has(countRole) && l.has(keySizeRole):
		return Meta
	}
	return CSV
}

func (l *layout) has(r role) bool { return slices.Contains(l.roles, r) }

// findLayout looks through the first lines for a header or the first row.
func findLayout(head [][]byte, options Options) (*layout, error) {
	choice, err := parseColumns(options.Columns)
	if err != nil {
		return nil, err
	}
	head = head[:min(len(head), maxLeadingLines)]
	firstText := slices.IndexFunc(head, func(line []byte) bool { return !isBlank(line) })
	if firstText < 0 {
		return nil, errors.New("the file holds only blank lines")
	}
	l, start := findTable(head, commonDelimiter(head[firstText:]), choice)
	if l == nil {
		return nil, fmt.Errorf("found no header with a key column and no row of a trace; the text begins %s. Name the columns with --columns, or the format with --format",
			intake.Quote(head[firstText]))
	}
	for _, line := range head[:start] {
		if !isBlank(line) {
			l.titles++
		}
	}
	if err := l.assignRoles(head[start:], choice, options); err != nil {
		return nil, &intake.RowError{Unit: "line", Number: int64(start + 1), Cause: err}
	}
	return l, nil
}

// findTable returns the index of the header or, with none, of the first row.
// A line above is a title only if it does not look like data, or is narrower
// than a header below it; so a malformed first row is reported, not passed over.
func findTable(head [][]byte, delimiter byte, choice *columnChoice) (*layout, int) {
	const dataLinesAboveHeader = 10
	firstRow, dataLines, widest := -1, 0, 0
	for i, line := range head {
		if isBlank(line) || dataLines > dataLinesAboveHeader {
			continue
		}
		if l := headerLayout(line, choice); l != nil && len(l.header) > widest {
			l.skipLines = i + 1
			return l, i
		}
		if !isComment(line, delimiter) && (looksLikeData(line, delimiter) || choice.couldBeRow(cellsOf(line, delimiter))) {
			if dataLines++; firstRow < 0 {
				firstRow = i
			}
			widest = max(widest, len(cellsOf(line, delimiter)))
		}
	}
	if firstRow < 0 {
		return nil, 0
	}
	return &layout{delimiter: delimiter, skipLines: firstRow}, firstRow
}

// couldBeRow finds the first row of a file whose columns the user has described, however few are numbers.
func (c *columnChoice) couldBeRow(cells []string) bool {
	numeric := slices.ContainsFunc(c.inOrder, func(r role) bool { return r != ignored && r != keyRole && r != opRole })
	if c.inOrder != nil && !numeric {
		return len(cells) == len(c.inOrder)
	}
	return (c.inOrder != nil || isNumber(c.named[keyRole])) && len(cells) > 1 && slices.ContainsFunc(cells, isNumber)
}

func headerLayout(line []byte, choice *columnChoice) *layout {
	var best *layout
	for _, delimiter := range []byte(delimiters) {
		cells := cellsOf(line, delimiter)
		named := choice.namedIn(cells) && !slices.ContainsFunc(cells, isNumber)
		if delimiter == ' ' {
			// A title is words and spaces too, so here every word must name a column.
			if best != nil || slices.ContainsFunc(cells, func(cell string) bool { return meanings[fold(cell)].role == ignored }) {
				continue
			}
		}
		if (named || isHeader(cells)) && (best == nil || len(cells) > len(best.header)) {
			best = &layout{delimiter: delimiter, header: cells}
		}
	}
	return best
}

// isComment is false for a row whose first cell is a spreadsheet's #DIV/0!.
func isComment(line []byte, delimiter byte) bool {
	return bytes.HasPrefix(line, []byte("# ")) || line[0] == '#' && !looksLikeData(line, delimiter)
}

func looksLikeData(line []byte, delimiter byte) bool {
	cells, numbers := cellsOf(line, delimiter), 0
	for _, cell := range cells {
		if isNumber(cell) || isDate(cell) {
			numbers++
		}
	}
	return numbers >= 2 || numbers == 1 && (len(cells) > 3 || len(cells) > 1 && isNumber(cells[0]))
}

// commonDelimiter returns the delimiter that makes lines look most like rows.
// Counting cells would not do, since keys may be full of the other delimiters.
func commonDelimiter(rows [][]byte) byte {
	numeric := func(cell string) bool { return isNumber(strings.Replace(cell, ",", ".", 1)) || isDate(cell) }
	operation := func(cell string) bool {
		_, ok := parseOp([]byte(cell))
		return ok
	}
	best, bestScore := delimiters[0], 0
	for _, delimiter := range []byte(delimiters) {
		score := 0
		for _, line := range rows[:min(len(rows), 40)] {
			cells := cellsOf(line, delimiter)
			if len(cells) < 2 {
				continue
			}
			for _, sign := range []bool{
				numeric(cells[0]), numeric(cells[len(cells)-1]), slices.ContainsFunc(cells, numeric), slices.ContainsFunc(cells, operation),
			} {
				if sign {
					score++
				}
			}
		}
		if score > bestScore {
			best, bestScore = delimiter, score
		}
	}
	return best
}

// assignRoles decides each column's role; rows begins with the header or the first row.
func (l *layout) assignRoles(rows [][]byte, choice *columnChoice, options Options) error {
	width := len(cellsOf(rows[0], l.delimiter))
	switch {
	case choice.inOrder != nil:
		l.roles = choice.inOrder
	case l.header != nil || options.Columns != "":
		l.roles = make([]role, width)
		if err := cmp.Or(choice.place(l.header, l.roles), rolesFromHeader(l.header, l.roles)); err != nil {
			return err
		}
	case slices.ContainsFunc(rows, l.hasTwitterWidth):
		l.roles = twitterRoles
	default:
		return fmt.Errorf("%d columns and no header that names a key column, where Twitter's format has 7: name them with --columns, as in --columns time,key,size", width)
	}
	l.timeUnit = cmp.Or(options.TimeUnit, l.headerTimeUnit(), time.Second)
	switch {
	case !l.has(keyRole):
		return errors.New("no column is the key: name it with --columns key=NAME or key=NUMBER")
	case !l.has(sizeRole) && options.ValueBytes == 0:
		return errors.New("no column is the value's size: name it with --columns size=NAME, or give one size for all with --value-size")
	case !l.has(timeRole) && !options.IgnoreTime:
		return errors.New("no column is the time: give the requests a second with --rate, or name the column with --columns time=NAME")
	}
	return nil
}

func (l *layout) hasTwitterWidth(line []byte) bool {
	return len(cellsOf(line, l.delimiter)) >= len(twitterRoles)
}

func (l *layout) headerTimeUnit() time.Duration {
	if at := slices.Index(l.roles, timeRole); at >= 0 && at < len(l.header) {
		return meanings[fold(l.header[at])].unit
	}
	return 0
}

// isBlank is true as well for the rows of bare delimiters that spreadsheets
// write, and for the end-of-file byte of DOS.
func isBlank(line []byte) bool { return len(bytes.Trim(line, delimiters+"\"\x1a")) == 0 }

// cellsOf splits a line, less any empty cells at its end.
func cellsOf(line []byte, delimiter byte) []string {
	var cells []string
	var s splitter
	for _, cell := range s.split(line, delimiter) {
		cells = append(cells, string(cell))
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}
