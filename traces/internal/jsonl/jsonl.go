// Package jsonl reads JSON lines as a table: each line is an object, and each field a column.
package jsonl

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/buger/jsonparser"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/lines"
	"github.com/slablab/slablab/traces/internal/table"
)

// Format is the format's name.
const Format = "jsonl"

const (
	maxFields = 1024
	// maxDepth is how far objects within objects are opened, as fields named outer.inner.
	maxDepth = 3
)

var (
	errFields   = errors.New("the rows have over 1,024 fields among them, which is the limit: keep those of the trace, as with jq -c '{time, key, size}'")
	errDocument = errors.New("the file is one JSON document, where a trace has an object on each line: convert it with jq -c '.[]' if it is an array, or else with jq -c '.'")

	start = regexp.MustCompile(`^(?:\x{feff})?\s*(?:(?:#|//|\x60).*\s+)*(?:(\{ *"(?:[^"\\\n]|\\.)*" *:)|(\[\s*\{\s*"|\{ *[\r\n]\s*"))`)
)

// Detect reports whether head begins JSON, in lines or not.
func Detect(head []byte) bool { return start.Match(head[:min(len(head), 4096)]) }

// Rows implements table.Rows.
type Rows struct {
	lines   *lines.Reader
	columns []table.Column
	byName  map[string]int
	sample  [][]string

	cells   [][]byte
	skipped []bool
	text    []byte // the row's strings that had escapes
	path    []byte // the names of the objects around a field
	last    int    // the column of the field before
}

// New reads source, whose first bytes are head; with all, they are all its bytes.
func New(source io.Reader, head []byte, all bool) (*Rows, error) {
	if match := start.FindSubmatch(head[:min(len(head), 4096)]); match != nil && match[2] != nil {
		return nil, errDocument
	}
	r := &Rows{lines: lines.NewReader(source, head), byName: map[string]int{}}
	for _, line := range lines.Head(head, all) {
		if r.parse(bytes.TrimSpace(line)) == nil && len(r.sample) < table.SampleRows {
			cells := make([]string, len(r.cells))
			for i, cell := range r.cells {
				cells[i] = string(cell)
			}
			r.sample = append(r.sample, cells)
		}
	}
	if len(r.sample) == 0 {
		_, err := r.Next()
		if _, bad := errors.AsType[table.BadRow](err); bad {
			err = &intake.RowError{Unit: "line", Number: r.lines.Line, Cause: err}
		}
		return nil, cmp.Or(err, errors.New("the first 128 KiB hold no row"))
	}
	return r, nil
}

func (r *Rows) Columns() []table.Column { return r.columns }
func (r *Rows) Sample() [][]string      { return r.sample }
func (r *Rows) Skip(column int)         { r.skipped[column] = true }
func (r *Rows) Line() *int64            { return &r.lines.Line }

func (r *Rows) Next() ([][]byte, error) {
	line, err := r.lines.NextText()
	if err != nil {
		return nil, err
	}
	switch err := r.parse(line); {
	case errors.Is(err, errFields):
		return nil, &intake.RowError{Unit: "line", Number: r.lines.Line, Cause: err}
	case err != nil:
		return nil, table.BadRow{Cause: fmt.Errorf("%s is not one whole JSON object", intake.Quote(line))}
	}
	return r.cells, nil
}

var errMalformed = errors.New("malformed")

// notANumber is how Python writes a missing number, though JSON has no such word.
var notANumber = regexp.MustCompile(`(": ?)(?:NaN|-?Infinity)( ?[,}])`)

func (r *Rows) parse(line []byte) error {
	err := r.parseStrictly(line)
	if err != nil && notANumber.Match(line) {
		return r.parseStrictly(notANumber.ReplaceAll(line, []byte("${1}null$2")))
	}
	return err
}

func (r *Rows) parseStrictly(line []byte) error {
	clear(r.cells)
	r.text, r.path, r.last = r.text[:0], r.path[:0], -1
	return r.parseObject(line, 1)
}

func (r *Rows) parseObject(object []byte, depth int) error {
	if len(object) < 2 || object[0] != '{' {
		return errMalformed
	}
	end, outer := 1, len(r.path)
	err := jsonparser.ObjectEach(object, func(name, value []byte, kind jsonparser.ValueType, offset int) error {
		end, r.path = offset, append(r.path[:outer], name...)
		if kind == jsonparser.Object && depth < maxDepth {
			r.path = append(r.path, '.')
			return r.parseObject(value, depth+1)
		}
		return r.set(value, kind)
	})
	// The library stops at the object's end, and would pass over a second on the line.
	if err == nil && string(bytes.TrimSpace(object[min(end, len(object)):])) != "}" {
		return errMalformed
	}
	return err
}

func (r *Rows) set(value []byte, kind jsonparser.ValueType) error {
	// Fields mostly come in one order.
	column := r.last + 1
	if column >= len(r.columns) || r.columns[column].Name != string(r.path) {
		var known bool
		if column, known = r.byName[string(r.path)]; !known {
			if column = len(r.columns); column == maxFields {
				return errFields
			}
			name := string(r.path)
			r.byName[name], r.columns = column, append(r.columns, table.Column{Name: name})
			r.cells, r.skipped = append(r.cells, nil), append(r.skipped, false)
		}
	}
	if r.last = column; r.skipped[column] || kind == jsonparser.Null {
		return nil
	}
	if kind == jsonparser.String && bytes.IndexByte(value, '\\') >= 0 {
		at := len(r.text)
		r.text = append(r.text, value...)
		// A string that is no Unicode, such as half a surrogate pair, keeps its escapes.
		if plain, err := jsonparser.Unescape(value, r.text[at:]); err == nil {
			value = plain
		}
	}
	r.cells[column] = value
	return nil
}
