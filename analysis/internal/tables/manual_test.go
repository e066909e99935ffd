package tables

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
)

var update = flag.Bool("update", false, "rewrite the reference in docs/metrics.md")

const (
	manualPath = "../../../docs/metrics.md"
	marker     = "<!-- The rest is made from the schemas: go test ./analysis/internal/tables -update -->\n"
)

func TestTheManualListsEveryColumn(t *testing.T) {
	manual, err := os.ReadFile(manualPath)
	check(t, err)
	prose, listed, found := strings.Cut(strings.ReplaceAll(string(manual), "\r\n", "\n"), marker)
	switch {
	case !found:
		t.Fatalf("%s lacks the line %s", manualPath, marker)
	case *update:
		check(t, os.WriteFile(manualPath, []byte(prose+marker+reference()), 0o666))
	case listed != reference():
		t.Errorf("%s is out of step with the schemas; run this test with -update", manualPath)
	}
}

func reference() string {
	var text strings.Builder
	text.WriteString("\n## Schema metadata\n\n| Key | Meaning |\n|---|---|\n")
	for _, key := range KeyDocs {
		fmt.Fprintf(&text, "| `%s%s` | %s |\n", KeyPrefix, key[0], key[1])
	}
	text.WriteString("\n## Tables\n")
	for _, table := range All {
		fmt.Fprintf(&text, "\n### %s\n\n%s\n\n| Column | Type | Unit | Meaning |\n|---|---|---|---|\n", table.File(), table.Doc)
		for _, c := range table.Columns {
			kind := c.Type.Name()
			if list, ok := c.Type.(*arrow.ListType); ok {
				kind = "list of " + list.Elem().Name()
			}
			fmt.Fprintf(&text, "| `%s` | %s | %s | %s |\n", c.Name, kind, c.Unit, c.Doc)
		}
	}
	return text.String()
}
