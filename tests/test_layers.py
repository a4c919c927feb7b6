"""What the import contracts cannot say, since they match no part of a module's name."""

import grimp


def test_services_import_no_private_module_of_the_library():
    graph = grimp.build_graph("windtwin", "windtwin_services", cache_dir=None)
    used = {
        module
        for service in graph.find_descendants("windtwin_services") | {"windtwin_services"}
        for module in graph.find_modules_directly_imported_by(service)
        if module.startswith("windtwin.")
    }
    assert "windtwin.twin.damage.stage" in used
    assert {module for module in used if "._" in module} == set()
