package table

import (
	"errors"
	"time"

	"github.com/slablab/slablab/traces/internal/intake"
)

// Column is what a format knows of one.
type Column struct {
	Name    string
	Unit    time.Duration // of a time or a length of time, if its type has one
	Instant bool          // its type is a point in time
}

// Rows is a table in a format that names its columns.
type Rows interface {
	// Columns may grow as rows are read.
	Columns() []Column
	// Sample returns up to SampleRows of the first rows, which Next returns again.
	Sample() [][]string
	// Skip says that a column's cells are not wanted.
	Skip(column int)
	// Next returns a cell for each column, valid until the next call; a missing
	// value is empty. A BadRow does not end the table.
	Next() ([][]byte, error)
	// Line returns the count of lines read, or nil in a format that has none.
	Line() *int64
}

// BadRow is a fault in one row.
type BadRow struct{ Cause error }

func (b BadRow) Error() string { return b.Cause.Error() }

// NewRowsDecoder reads rows by the rules for a CSV file with a header.
func NewRowsDecoder(in *intake.Intake, rows Rows, options Options) (*Decoder, error) {
	choice, err := parseColumns(options.Columns)
	if err != nil {
		return nil, err
	}
	l := &layout{options: options, choice: choice, types: rows.Columns(), sample: sample{rows.Sample(), typed}}
	for _, column := range l.types {
		l.header = append(l.header, column.Name)
	}
	if len(l.header) == 0 || len(choice.inOrder) > len(l.header) {
		return nil, errors.New("the table has too few columns. " + l.listing())
	}
	if err := l.settle(&place{}); err != nil {
		return nil, err
	}
	for column, r := range l.roles {
		if r == ignored && column != l.dayColumn {
			rows.Skip(column)
		}
	}
	d := newDecoder(in, l)
	d.line = rows.Line()
	d.next = func() (fault, err error) {
		cells, err := rows.Next()
		if err != nil {
			if bad, ok := errors.AsType[BadRow](err); ok {
				return bad.Cause, nil
			}
			return nil, err
		}
		for len(d.roles) < len(cells) {
			d.addColumn(rows.Columns()[len(d.roles)], cells[len(d.roles)])
		}
		return d.parseCells(cells), nil
	}
	return d, nil
}

// addColumn meets a column that the first rows lacked, as they may lack a TTL if all are reads.
func (d *Decoder) addColumn(column Column, first []byte) {
	m := meaningOf(column.Name)
	fits := sample{[][]string{{string(first)}}, typed}.fits(0, m.role)
	d.header, d.roles = append(d.header, column.Name), append(d.roles[:len(d.roles):len(d.roles)], ignored)
	switch {
	case m.role == ignored || !d.isOpen(m.role):
	case fits && m.rank <= likely && d.choice.inOrder == nil:
		d.roles[len(d.roles)-1] = m.role
		d.ttl.meaning = d.meaning(ttlRole)
		d.adoptLayout()
	default:
		d.in.Warn(d.label(len(d.roles)-1) + " looks like the " + m.role.String() + " but is not used: the first rows lack it")
	}
}
