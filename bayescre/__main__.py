from bayescre.cli import main

raise SystemExit(main())
