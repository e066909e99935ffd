package delimited

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/lines"
	"github.com/slablab/slablab/traces/internal/row"
)

// maxRepeats limits the requests that one row stands for.
const maxRepeats = 1_000_000

// Decoder reads one file. A clean row is parsed in one pass over its bytes;
// anything else goes to parseLoosely, which accepts more and explains the rest.
// Whatever the first accepts, the second must read the same way.
type Decoder struct {
	*layout
	in        *intake.Intake
	lines     *lines.Reader
	options   Options
	twitter   bool
	sizedKeys bool
	hasHits   bool
	maxTime   uint64    // in the file's unit
	endsWord  [256]bool // the bytes that a clean cell of text cannot hold
	splitter  splitter

	record   record // the row being added
	repeated uint64 // how many of its requests have been
	lastTime struct {
		cell  []byte
		nanos int64
	}
}

// record is a parsed row. A column that the file lacks keeps its default.
type record struct {
	numbers   [roleCount]uint64
	timeNanos int64
	key       []byte
	op        row.Op
}

// NewDecoder reads source, whose first bytes are head; with all, they are all its bytes.
func NewDecoder(in *intake.Intake, source io.Reader, head []byte, all bool, options Options) (*Decoder, error) {
	d := &Decoder{in: in, lines: lines.NewReader(source, head), options: options}
	headLines := lines.Head(head, all)
	if len(headLines[0]) > lines.MaxLineBytes {
		_, err := d.lines.Next()
		return nil, err
	}
	var err error
	if d.layout, err = findLayout(headLines, options); err != nil {
		return nil, err
	}
	for range d.skipLines {
		if _, err := d.lines.Next(); err != nil {
			return nil, err
		}
	}
	in.Count("lines above the table taken for a title and skipped", int64(d.titles))
	if !d.has(opRole) {
		in.Warn("no column is the operation, so every row is a get (--columns op=NAME names one)")
	}
	d.twitter, d.sizedKeys, d.hasHits = d.format() == Twitter, d.has(keySizeRole), d.has(hitsRole)
	d.maxTime = uint64(latestNanos / d.timeUnit)
	for c := range d.endsWord {
		d.endsWord[c] = c <= ' ' || c == '"' || c == int(d.delimiter)
	}
	d.record.numbers[sizeRole], d.record.numbers[clientRole] = uint64(options.ValueBytes), row.NoClient
	d.record.numbers[countRole], d.repeated = 1, 1
	return d, nil
}

// Format returns Twitter, Meta or CSV.
func (d *Decoder) Format() string { return d.format() }

// Decode implements intake.Decoder.
func (d *Decoder) Decode(block *intake.Block) error {
	for !block.Full() {
		if d.repeated >= d.record.numbers[countRole] {
			if err := d.nextRecord(); err != nil {
				return err
			}
			d.repeated = 0
		}
		d.add(block)
	}
	return nil
}

func (d *Decoder) nextRecord() error {
	for {
		var fault error
		if n := d.parseClean(d.lines.Buffered()); n > 0 {
			d.lines.Consume(n)
		} else {
			line, err := d.lines.Next()
			if err != nil {
				return err
			}
			if line = bytes.TrimPrefix(line, []byte(lines.BOM)); isBlank(line) {
				continue
			}
			if fault = d.parseLoosely(line); fault != nil && d.isAside(line) {
				d.in.Count("comments and repeated headers skipped", 1)
				continue
			}
		}
		if fault == nil {
			fault = d.record.check()
		}
		if fault != nil {
			if err := d.in.BadLine(d.lines.Line, fault); err != nil {
				return err
			}
		} else if d.record.numbers[countRole] > 0 {
			return nil
		} else {
			d.in.Count("rows with a repeat count of 0", 1)
		}
	}
}

func (d *Decoder) isAside(line []byte) bool {
	return isComment(line, d.delimiter) || d.header != nil && slices.Equal(cellsOf(line, d.delimiter), d.header)
}

// parseClean returns the length of the line that text begins with, or 0 if it
// is not clean. text is empty or ends in LF, which stops every scan.
func (d *Decoder) parseClean(text []byte) int {
	if len(text) == 0 || text[0] == lines.BOM[0] {
		return 0
	}
	at := 0
	for column, r := range d.roles {
		if column > 0 {
			if text[at] != d.delimiter {
				return 0
			}
			at++
		}
		start := at
		if r == keyRole || r == opRole || r == ignored {
			for !d.endsWord[text[at]] {
				at++
			}
			ok := at > start
			switch r {
			case keyRole:
				d.record.key = text[start:at]
			case opRole:
				d.record.op, ok = parseOp(text[start:at])
			}
			if !ok {
				return 0
			}
			continue
		}
		value := uint64(0)
		for ; isDigit(text[at]); at++ {
			value = value*10 + uint64(text[at]-'0')
		}
		if at == start || at-start > maxDigits || r == timeRole && value > d.maxTime {
			return 0
		}
		d.record.numbers[r] = value
		if r == timeRole {
			d.record.timeNanos = int64(value) * int64(d.timeUnit)
			if text[at] == '.' {
				var n int
				d.record.timeNanos, n = scaleTime(value, text[at+1:], d.timeUnit)
				at += n + 1
			}
		}
	}
	if text[at] == '\r' {
		at++
	}
	if text[at] != '\n' || at > lines.MaxLineBytes {
		return 0
	}
	return at + 1
}

func (d *Decoder) parseLoosely(line []byte) error {
	cells := d.splitter.split(line, d.delimiter)
	for len(cells) > len(d.roles) && len(cells[len(cells)-1]) == 0 {
		cells = cells[:len(cells)-1]
	}
	if surplus := len(cells) - len(d.roles); surplus > 0 && d.twitter {
		// Twitter's keys are not quoted: the key is what lies between the other columns.
		starts := d.splitter.starts
		cells[1] = trim(line[starts[1] : starts[2+surplus]-1])
		cells = slices.Delete(cells, 2, 2+surplus)
	}
	if len(cells) != len(d.roles) {
		return fmt.Errorf("expected %d columns and found %d in %s", len(d.roles), len(cells), intake.Quote(line))
	}
	for i, r := range d.roles {
		if err := d.parseCell(r, cells[i]); err != nil {
			return fmt.Errorf("the %s %s %w", r, intake.Quote(cells[i]), err)
		}
	}
	if at := slices.Index(d.roles, sizeRole); at >= 0 && len(cells[at]) == 0 && d.record.op.IsStore() {
		return fmt.Errorf("the %s has no size", d.record.op)
	}
	return nil
}

var errNotOp = errors.New("is not one of " + strings.Join(row.OpNames[:], ", "))

func (d *Decoder) parseCell(r role, cell []byte) (err error) {
	number := &d.record.numbers[r]
	switch {
	case r == ignored, r == timeRole && d.options.IgnoreTime:
	case r == keyRole:
		d.record.key = cell
	case r == opRole:
		var ok bool
		if d.record.op, ok = parseOp(bytes.TrimSpace(cell)); !ok {
			return errNotOp
		}
	case r == timeRole:
		// Dates are slow to parse, and neighbouring rows share them.
		if last := &d.lastTime; len(cell) == 0 || !bytes.Equal(cell, last.cell) {
			nanos, err := parseTime(cell, d.delimiter, d.timeUnit)
			if err != nil {
				return err
			}
			last.cell, last.nanos = append(last.cell[:0], cell...), nanos
		}
		d.record.timeNanos = d.lastTime.nanos
	case r == clientRole:
		if *number, err = parseWhole(cell, d.delimiter); err != nil {
			*number = xxh3.Hash(cell) >> 33
		}
		return nil
	case len(cell) == 0 && r != countRole:
		*number = 0
	default:
		*number, err = parseWhole(cell, d.delimiter)
	}
	return err
}

func (r *record) check() error {
	n := &r.numbers
	switch {
	case len(r.key) == 0 && r.op != row.Flush:
		return errors.New("the key is empty")
	case n[sizeRole] > row.MaxValueBytes:
		return intake.TooLarge(n[sizeRole])
	case n[countRole] > maxRepeats:
		return fmt.Errorf("a repeat count of %d is over the limit of 1,000,000", n[countRole])
	case n[ttlRole] > math.MaxUint32:
		return fmt.Errorf("the ttl %d does not fit in 32 bits", n[ttlRole])
	case n[flagsRole] > math.MaxUint32:
		return fmt.Errorf("the flags %d do not fit in 32 bits", n[flagsRole])
	}
	return nil
}

// add appends as many of the record's remaining requests as fit.
func (d *Decoder) add(block *intake.Block) {
	r, n := &d.record, &d.record.numbers
	var key []byte
	switch {
	case r.op == row.Flush:
	case d.sizedKeys:
		key = d.in.SizedKey(block, r.key, n[keySizeRole])
	default:
		key = d.in.Key(block, r.key)
	}
	client := n[clientRole]
	if client > row.NoClient {
		client = client * 0x9e3779b97f4a7c15 >> 33
	}
	for ; d.repeated < n[countRole] && !block.Full(); d.repeated++ {
		request := block.Add()
		request.TimeNanos, request.Key, request.Client = r.timeNanos, key, uint32(client)
		request.ValueBytes, request.Flags, request.TTLSeconds = uint32(n[sizeRole]), uint32(n[flagsRole]), uint32(n[ttlRole])
		request.Op, request.Outcome, request.Continues = r.op, d.outcome(), false
		block.Lines = append(block.Lines, d.lines.Line)
	}
}

func (d *Decoder) outcome() row.Outcome {
	r := &d.record
	var hit bool
	switch {
	case !r.op.IsRead():
		return row.Unknown
	case d.hasHits:
		hit = d.repeated < r.numbers[hitsRole]
	case d.twitter && !row.IsSynthetic(r.key):
		hit = r.numbers[sizeRole] > 0
	default:
		return row.Unknown
	}
	if hit {
		return row.Hit
	}
	return row.Miss
}
