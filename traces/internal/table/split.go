package table

import (
	"bytes"
	"slices"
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

func trim(cell []byte) []byte {
	if len(cell) > 0 && cell[0] > ' ' && cell[len(cell)-1] > ' ' {
		return cell
	}
	return bytes.Trim(cell, " \t")
}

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
