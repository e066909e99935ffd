package table

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// none is the column of a role that no column has, as in --columns ttl=-.
const none = "-"

// choice is a parsed --columns: either every column's role in order, or the
// header name or number of some roles' columns.
type choice struct {
	inOrder []role
	named   [roleCount]string
	spelled [roleCount]string // the user's name for each role, which may give a unit
}

func parseColumns(spec string) (*choice, error) {
	c := &choice{}
	if spec == "" {
		return c, nil
	}
	byName := strings.Contains(spec, "=")
	for term := range strings.SplitSeq(spec, ",") {
		name, column, named := strings.Cut(term, "=")
		name, column = strings.TrimSpace(name), strings.TrimSpace(column)
		m, _ := byAlias(name)
		r := m.role
		if at := slices.Index(roleNames[:], name); at >= 0 {
			r = role(at)
		}
		switch {
		case named != byName || named && column == "":
			return nil, fmt.Errorf("--columns %q: list every column in order (time,key,-,size) or name some (key=url,size=3), not both", spec)
		case r == ignored && (named || fold(name) != ""):
			return nil, fmt.Errorf("--columns: %q is not one of %s, or - for a column to ignore", name, strings.Join(roleNames[1:], ", "))
		case r != ignored && c.spelled[r] != "":
			return nil, fmt.Errorf("--columns gives %s twice", r)
		case named:
			c.named[r] = column
		default:
			c.inOrder = append(c.inOrder, r)
		}
		c.spelled[r] = name
	}
	return c, nil
}

func (c *choice) given() bool { return c.inOrder != nil || c.named != [roleCount]string{} }

// namedIn reports whether cells hold a header name that the user mentioned.
func (c *choice) namedIn(cells []string) bool {
	return slices.ContainsFunc(c.named[:], func(name string) bool {
		return name != "" && name != none && !isNumber(name) && indexOfName(cells, name) >= 0
	})
}

func indexOfName(header []string, name string) int {
	if at := slices.Index(header, name); at >= 0 {
		return at
	}
	return slices.IndexFunc(header, func(cell string) bool { return fold(cell) == fold(name) })
}

// placeNamed gives roles to the columns that the user named.
func (l *layout) placeNamed() error {
	for r, name := range l.choice.named {
		if name == "" || name == none {
			continue
		}
		number, err := strconv.Atoi(name)
		if err != nil {
			number = indexOfName(l.header, name) + 1
		}
		if number < 1 || number > len(l.roles) {
			return fmt.Errorf("--columns %s=%s: no such column; give a number from 1 to %d, or a name from the header. %s", role(r), name, len(l.roles), l.listing())
		}
		if l.roles[number-1] != ignored {
			return fmt.Errorf("--columns gives column %d as both %s and %s", number, l.roles[number-1], role(r))
		}
		l.roles[number-1] = role(r)
	}
	return nil
}

// plainName needs no quotes in a shell.
var plainName = regexp.MustCompile(`^[A-Za-z_@][\w.@-]{0,47}$`)

// reference returns how --columns can name a column.
func (l *layout) reference(column int) string {
	if name := l.name(column); plainName.MatchString(name) && indexOfName(l.header, name) == column {
		return name
	}
	return strconv.Itoa(column + 1)
}

// advise returns the whole --columns that adds changes to what the user gave.
func (l *layout) advise(changes map[role]string) string {
	var terms []string
	for r := ignored + 1; r < roleCount; r++ {
		name, column := l.choice.spelled[r], l.choice.named[r]
		if at := l.column(r); at >= 0 && (l.header == nil || l.choice.inOrder != nil || column != "") {
			column = l.reference(at)
		}
		if changed, ok := changes[r]; ok {
			column = changed
		}
		if !plainName.MatchString(name) {
			name = r.String()
		}
		if column != "" {
			terms = append(terms, name+"="+column)
		}
	}
	return "--columns " + strings.Join(terms, ",")
}

// adviseAs is advise for one column.
func (l *layout) adviseAs(r role, column int) string {
	return l.advise(map[role]string{r: l.reference(column)})
}
